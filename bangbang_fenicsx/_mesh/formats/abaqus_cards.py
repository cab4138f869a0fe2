"""The keyword lines of an Abaqus input file, each with its parameters and its data."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base.errors import InputError
from .raw import DamagedFile, decode

_PARAMETERS = {
    "part": "name",
    "assembly": "name",
    "instance": "name part",
    "node": "nset system input",
    "element": "type elset input",
    "nset": "nset elset generate instance internal unsorted input",
    "elset": "elset generate instance internal unsorted input",
    "surface": "name type internal trim property filletradius",
    "endpart": "",
    "endinstance": "",
}
"""Of the keywords that make the mesh. Any other parameter could change it."""
_UNREAD = "system ngen nfill ncopy nmap elgen elcopy import imperfection symmetricmodelgeneration".split()  # noqa: SIM905
_DEEPEST_INCLUDE = 8


class Card(NamedTuple):
    keyword: str
    """In lower case, in full, and without spaces; so too the parameters' names."""
    given: dict[str, str]
    """Their values are in upper case, since Abaqus ignores it."""
    data: str


def cards(path: Path) -> Iterator[Card]:
    """Those that make the mesh. Data from another file, by *Include or a parameter INPUT, stand in its place."""
    parts = re.split(r"(?m)^[ \t]*\*(.*(?:,[ \t\r]*\n(?=[ \t]*[A-Za-z]+[ \t]*=).*)*)", _text(path, 0))
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        word, *pairs = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
        keyword = _in_full(word, [*_PARAMETERS, *_UNREAD], least=3)
        if keyword in _UNREAD and (data.strip() or keyword != "system"):
            raise _refusal(path, f"*{word.strip()}")
        if keyword not in _PARAMETERS:
            continue
        given = {}
        for name, _, value in (pair.partition("=") for pair in pairs if pair.strip()):
            if (known := _in_full(name, _PARAMETERS[keyword].split(), least=1)) is None:
                raise _refusal(path, f"{name.strip()!r:.40} with *{word.strip()}")
            given[known] = value.strip().strip('"')
        if "input" in given:
            data = _text(_beside(path, given["input"]), 1)
        yield Card(keyword, {name: value.upper() for name, value in given.items()}, data)


def numbers(data: str) -> np.ndarray:
    return np.fromstring(data.translate(str.maketrans(",Dd", " EE")).strip(), sep=" ")


def _refusal(path: Path, what: str) -> InputError:
    return InputError(f"{path}: it uses {what}, which is not read. Export a plain list of nodes and elements.")


def _in_full(word: str, known: Iterable[str], least: int) -> str | None:
    """Abaqus takes any start of a name that tells it from the others."""
    start = "".join(word.split()).casefold()
    matches = [name for name in known if name.startswith(start) and len(start) >= least]
    return start if start in matches else matches[0] if len(matches) == 1 else None


def _text(path: Path, depth: int) -> str:
    if depth > _DEEPEST_INCLUDE:
        raise DamagedFile("it includes itself")
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", decode(path.read_bytes()).removeprefix("\ufeff"))
    include = r"(?im)^[ \t]*\*incl?u?d?e? *,\s*inp?u?t? *= *(.*)"
    return re.sub(include, lambda match: _text(_beside(path, match[1]), depth + 1), text)


def _beside(path: Path, name: str) -> Path:
    if not (file := path.parent / name.strip().strip('"').replace("\\", "/")).is_file():
        raise InputError(
            f"{path}: the file {name.strip()!r:.80} that it includes is missing. Keep the two in one folder."
        )
    return file
