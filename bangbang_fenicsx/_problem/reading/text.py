"""Read a TOML file as editors on any system save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ..._base.errors import InputError
from ..._base.files import decode

MAX_BYTES = 1_000_000
_STRING_OR_COMMENT = r"""\"\"\".*?\"\"\"|'''.*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*"""
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
_CURES = (
    (r"[“”„‘’]", 'Use straight quotes, "like these".'),
    (
        r"=\s*[-+]?\d+,\d",
        "A comma in a number is ambiguous: write decimals with a point, as in 0.5, and no thousands separator.",
    ),
    (r"\\", "Write a path with forward slashes, or in single quotes."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "A number needs digits on both sides of its point, as in 0.5."),
    (
        r"""=\s*[^\s"'\[{]""",
        'Put a formula or a name in quotes, as in "2*x"; write true and false in lower case.',
    ),
    (r"^[^=\[]*$", "Write key = value, and start a comment with #."),
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"it is larger than the limit of {MAX_BYTES:,} bytes. Is it the mesh? Name that under [mesh] in a problem "
            "file."
        )
    if (decoded := decode(raw)) is None:
        raise InputError("it is not a text file. Give a TOML problem file, saved as UTF-8.")
    text = _plain(re.sub(r"\r\n?", "\n", decoded))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except (RecursionError, ValueError):
        raise InputError("its brackets nest too deeply, or a number is too long. Simplify it.") from None


def _plain(text: str) -> str:
    """Outside strings and comments, undo what word processors do; and keep a Windows path's backslashes."""
    text = re.sub(
        r"""(?im)(?<!\w)((?:file|facets|sensors)[ \t]*=[ \t]*)"([^"'\n\\]*\\[^"'\n]*)\"""", _literal_path, text
    )
    parts = re.split(f"({_STRING_OR_COMMENT})", text, flags=re.DOTALL)
    parts[::2] = [part.translate(_PLAIN) for part in parts[::2]]
    return "".join(parts)


def _literal_path(match: re.Match[str]) -> str:
    is_escaped = re.fullmatch(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4})*", match[2])
    return match[0] if is_escaped else f"{match[1]}'{match[2]}'"


def _explain(message: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    found = re.search(r"\(at line (\d+), column (\d+)\)", message)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line, fault = lines[number - 1], message.partition(" (at ")[0]
    if re.search("overwrite|twice|Duplicate", fault):
        cure = "Give each key and section once; repeat a boundary as [[boundary]]."
    else:
        cure = next((cure for pattern, cure in _CURES if re.search(pattern, line)), "Check its quotes and brackets.")
    shown = "".join(c if c.isprintable() else " " for c in line[:100])
    return f"line {number} is not valid TOML ({fault}). {cure}\n    {shown}"
