"""Tables of numbers, as spreadsheets and instruments save them. What could be read in two ways is refused."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError, suggest
from ..._base.files import decode

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose separator may mark thousands."""
_FAILED = re.compile(r"#(N/?[AV]|[A-ZÄÖÜ/0]+[!?])")
"""A cell whose formula failed, such as #DIV/0!, starts no comment."""
_PLAIN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""})
_MOST_TITLE_LINES = 50
_SAMPLE = 2000
"""So many lines show how the numbers are written."""


@dataclass(frozen=True)
class Spreadsheet:
    path: Path
    titles: list[str]
    """Of the columns, without units and in lower case; empty if there are none."""
    width: int
    lines: list[str]
    first_line: int
    delimiter: str | None

    def column(self, title: str | int) -> int:
        """By its title, or by its number from 1."""
        if isinstance(title, int) and 1 <= title <= self.width:
            return title - 1
        if self.titles.count(name := _title(str(title))) == 1:
            return self.titles.index(name)
        fault = "several columns" if name in self.titles else "no column"
        cure = suggest(name, self.titles) if self.titles else f"It has no titles, so give a number up to {self.width}."
        raise InputError(f"{self.path}: it has {fault} {title!r}. {cure}")

    def coordinates(self, dim: int) -> dict[int, int]:
        """The column of each axis: those titled x, y and z, or else the first ones."""
        titled = {axis: self.column(name) for axis, name in enumerate("xyz"[:dim]) if name in self.titles}
        return titled or {axis: axis for axis in range(min(dim, self.width))}

    def read(self, columns: Sequence[int]) -> Floats:
        lines = [line for line in self.lines if _has_content(line)]
        mark = self._decimal_mark([cell for line in lines[:_SAMPLE] for cell in self._cells(line, columns)])
        try:
            if self.delimiter and any(line.count(self.delimiter) != lines[0].count(self.delimiter) for line in lines):
                raise ValueError
            if any(line[0] == "#" for line in lines):
                raise ValueError
            if self.delimiter == "," == mark or (mark == "," and any("." in line for line in lines)):
                raise ValueError
            plain = lines if mark == "." else [line.replace(",", ".") for line in lines]
            values = np.loadtxt(plain, delimiter=self.delimiter, usecols=columns, quotechar='"', ndmin=2)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
        rows = enumerate(self.lines, start=self.first_line)
        return np.array([self._row(number, line, columns, mark) for number, line in rows if _has_content(line)])

    def _cells(self, line: str, columns: Sequence[int]) -> list[str]:
        cells = _split(line, self.delimiter)
        return [cells[column] if column < len(cells) else "" for column in columns]

    def _decimal_mark(self, cells: list[str]) -> str:
        marks = {mark for mark in ".," if any(mark in cell for cell in cells)}
        # Semicolons go with decimal commas, so beside them it is a point that may mark thousands.
        doubtful = [cell for cell in cells if ("." if self.delimiter == ";" else ",") in cell]
        if len(marks) == 2 or (doubtful and all(map(_GROUPED.fullmatch, doubtful))):
            example = doubtful[0] if doubtful else cells[0]
            raise InputError(
                f"{self.path}: a number such as {example!r} is ambiguous. Save all numbers with one decimal mark, and "
                "without a thousands separator."
            )
        return marks.pop() if marks else "."

    def _row(self, number: int, line: str, columns: Sequence[int], mark: str) -> list[float]:
        """The slow way, which can name the fault."""
        if (count := len(_split(line, self.delimiter))) > self.width:
            raise InputError(
                f"{self.path}: line {number} has {count} columns, and not {self.width}. With decimal commas, part the "
                "columns by semicolons."
            )
        cells = self._cells(line, columns)
        for cell in cells:
            if not re.fullmatch(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d{{1,2}})?", cell):
                raise InputError(f"{self.path}: line {number} has {cell!r:.40} for a number. Mend or remove the line.")
        return [float(cell.replace(mark, ".")) for cell in cells]


def open_spreadsheet(path: Path) -> Spreadsheet:
    try:
        text = decode(path.read_bytes()) or ""
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). Check the path.") from None
    if text.startswith(("PK\x03", "ÐÏ")):
        raise InputError(f"{path}: this is a workbook. Save its sheet as CSV.")
    lines = (text if text.isascii() else text.translate(_PLAIN)).splitlines()
    heads = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if not _has_content(line):
            heads += [line.lstrip("#% ")] * line.startswith(("#", "%"))
            continue
        if (delimiter := _delimiter(line)) == "":
            heads.append(line)
            continue
        width = len(_split(line, delimiter))
        rows = [[_title(cell) for cell in _split(head, delimiter)] for head in reversed(heads)]
        titles = next((row for row in rows if "x" in row), next((row for row in rows if len(row) == width), []))
        if titles and len(titles) < width:
            raise InputError(
                f"{path}: line {number + 1} has {width} columns under {len(titles)} titles. With decimal commas, part "
                "the columns by semicolons."
            )
        return Spreadsheet(path, titles, max(width, len(titles)), lines[number:], number + 1, delimiter)
    raise InputError(
        f"{path}: it holds no rows of numbers. Give the coordinates and the value of a point on each line."
    )


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;"')) and (not line.startswith(("#", "%")) or bool(_FAILED.match(line)))


def _delimiter(line: str) -> str | None:
    """The one that parts a line into mostly numbers; None for spaces, and "" if it is no row of numbers."""
    for delimiter in ("\t", ";", None, ","):
        cells = _split(line, delimiter)
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell) and not cell.endswith(",")]
        if len(numbers) >= max(2, len(cells) / 2 if delimiter else len(cells) - 1) and not (
            delimiter is None and ", " in line
        ):
            return delimiter
    return ""


def _split(line: str, delimiter: str | None) -> list[str]:
    cells = (
        line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _title(text: str) -> str:
    """ParaView calls the coordinates Points:0 and so on."""
    name = re.sub(r"\s*[\[(/].*", "", text).strip().casefold()
    return {"points:0": "x", "points:1": "y", "points:2": "z"}.get(name, name)
