"""Follow a page of the manual as a reader would: save its files, and run its commands and scripts."""

import re
import sys

from support import run

BLOCK = re.compile(
    r"(?ms)(?:(Save|Add) (?:this|it) (?:as|to the end of) `([^`]+)`[^`]*)?"  # the sentence that names a file
    r"^```(\w+)\n(.*?)^```"
)


def follow(page, folder, flags=""):
    """It returns what was printed. `flags` are added to each command that solves."""
    printed = ""
    for verb, file, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            with (folder / file).open("w" if verb == "Save" else "a", encoding="utf-8") as saved:
                saved.write("\n" * (verb == "Add") + text)
        elif language != "bash":
            program = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
            job = run([*program, re.sub(r"bangbang (solve|simulate|layout) .*", rf"\g<0>{flags}", text)], cwd=folder)
            assert job.returncode == 0, job.stderr
            printed += job.stdout
    return printed
