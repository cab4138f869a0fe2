"""Follow a page of the manual as a reader would: save its files, and run its commands and scripts."""

import re
import sys

from support import run

BLOCK = re.compile(
    r"(?ms)(?:(Save|Add) (?:this|it) (?:as|to the end of) `([^`]+)`[^`]*)?"  # the sentence that names a file
    r"^```(\w+)\n(.*?)^```"
)
SOLVING = re.compile(r"(?:mpirun -n 2 )?(bangbang (?:solve|simulate|layout) .*)")


def follow(page, folder, quickly=False):
    """It returns what was printed. `quickly` means without reports, and on one rank."""
    printed = ""
    for verb, file, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            with (folder / file).open("w" if verb == "Save" else "a", encoding="utf-8") as saved:
                saved.write("\n" * (verb == "Add") + text)
        elif language != "bash":
            program = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
            job = run([*program, SOLVING.sub(r"\1 --no-report", text) if quickly else text], cwd=folder)
            assert job.returncode == 0, job.stderr
            printed += job.stdout
    return printed
