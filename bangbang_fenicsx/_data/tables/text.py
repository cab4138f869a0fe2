"""Tables as lines of text: CSV, and the exports of COMSOL, Ansys, OpenFOAM and their like."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError
from . import titles
from .numbers import UNIT, Notation, is_number
from .table import Table

_DELIMITERS = ("\t", ";", "|", None, ",")
"""None stands for spaces. One that numbers cannot hold goes first."""
_COMMENT = re.compile(r"\s*(%|//|#(?!N/?[AV]\b|[A-ZÄÖÜ/0]+[!?]))")
"""A cell whose formula failed, such as #DIV/0!, starts none."""
_COMMA_IN_NUMBER = re.compile(r"\d, .*\d,\d|\d,\d.*\d, |\d,0\d")
"""Commas both with and without a space behind them, or before a leading zero."""
_PLAIN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""}) | {
    code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1C)
}
"""The last are the full-width digits and signs."""
_SUMMARY = re.compile(r"\W*(total|sum(me)?|mean|average|mittelwert|min(imum)?|max(imum)?|gesamt)\b", re.IGNORECASE)
_SAMPLE = 2000
"""So many lines show how a table is written."""


def parse_text(text: str, path: Path) -> Table:
    lines = (text if text.isascii() else text.translate(_PLAIN)).splitlines()
    if any(re.match(r"% *(Grid|Coordinates)\s*,*$", line) for line in lines[:_SAMPLE]):
        raise InputError(f"{path}: COMSOL's Grid and Sectionwise data are not read. Export them as Spreadsheet.")
    used = [n for n, line in enumerate(lines) if line[:1].isdigit() or _has_content(line)]
    while used and not re.search(r"\d|nan|#", lines[used[-1]], re.IGNORECASE):  # a last word, such as END
        used.pop()
    sample = [lines[n] for n in used[:_SAMPLE]]
    delimiter = _delimiter(sample[:: 1 + len(sample) // 200], path)
    rows = [_split(line, delimiter) for line in sample]
    numeric = _numeric_columns(rows)
    start = _first_row(rows, numeric)
    width = max(numeric) + 1 if delimiter is None else _commonest([len(row) for row in rows[start:]])
    needed = min(max(numeric) + 1, max(len(rows[start]), width))
    names = _titles(lines[: used[start]], delimiter, width, needed, path)
    if delimiter == "," and not names and any(map(_COMMA_IN_NUMBER.search, sample[start:])):
        raise InputError(f"{path}: some of its commas may be decimal marks. Part the columns by tabs.")
    for number in (each for each in used[start:][-10:] if _SUMMARY.match(lines[each])):
        raise InputError(f"{path}: line {number + 1} seems to sum up the others. Remove it.")
    body = _Body(path, [lines[n] for n in used[start:]], used[start:], delimiter, max(width, len(names)))
    first_row = [*rows[start], *[""] * width][: body.width]
    return Table(path, names, first_row, numeric, np.add(body.numbers, 1), body.read)


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;"')) and not _COMMENT.match(line)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:  # a line that is no text
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str], path: Path) -> str | None:
    """The first that parts about as many lines into numbers as any does."""

    def count(delimiter: str | None) -> int:
        rows = (_split(line, delimiter) for line in lines if delimiter or ", " not in line)
        return sum(sum(map(is_number, row)) >= 2 for row in rows)

    counts = {delimiter: count(delimiter) for delimiter in _DELIMITERS}
    if not (most := max(counts.values())):
        raise InputError(
            f"{path}: it holds no rows of numbers. Give the coordinates and the value of a point on each line."
        )
    return next(delimiter for delimiter, each in counts.items() if 2 * each > most)


def _commonest(values: list[int]) -> int:
    counts = Counter(values)
    return max(counts, key=counts.__getitem__)


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Those that hold numbers in at least half of the rows with some."""
    patterns = [found for row in rows if len(found := [n for n, cell in enumerate(row) if is_number(cell)]) >= 2]
    counts = Counter(column for pattern in patterns for column in pattern)
    return sorted(column for column, count in counts.items() if 2 * count >= len(patterns)) or patterns[-1]


def _first_row(rows: list[list[str]], numeric: list[int]) -> int:
    """All below the titles of coordinates is data. Without those, so is a row with a typo or a remark."""

    def numbers(row: list[str]) -> int:
        return sum(bool(re.match(r"[-+]?([.,]?\d|nan$)", row[n], re.IGNORECASE)) for n in numeric if n < len(row))

    complete = next((n for n, row in enumerate(rows) if numbers(row) == len(numeric)), len(rows) - 1)
    titled = [n for n, row in enumerate(rows[:complete]) if titles.axes([cell for cell in row if "=" not in cell])]
    titled += [0] * (rows[0] == ["", *map(str, range(len(rows[0]) - 1))])  # pandas numbers a matrix's columns
    after = max(titled, default=-1) + 1
    least = 1 if titled else max(len(numeric) // 2 + (len(numeric) > 2), 1)
    return next((n for n in range(after, complete) if numbers(rows[n]) >= least), complete)


def _titles(heads: list[str], delimiter: str | None, width: int, needed: int, path: Path) -> list[str]:
    """From the lines above the rows, which may be comments. The last that titles a coordinate wins."""
    candidates = []
    for head in reversed(heads):
        line = re.sub(r"^\s*([#%]+|//|(?i:variables)\s*=)[ ]*", "", head)
        parted = [_split(line, each) for each in (delimiter, "\t", ";", ",") if each]
        parted = [cells for cells in parted if len(cells) > 1]
        spaced = titles.parted_by_spaces(line, width)
        cells = spaced if not parted or (delimiter is None and len(spaced) == width and "," not in line) else parted[0]
        is_remark = cells is spaced and delimiter is not None and width > 2 and len(titles.axes(cells)) < 2
        if not is_remark:  # such as "Readings along x", above rows that are not parted by spaces
            candidates.append((cells, cells is spaced))
    titled = [each for each in candidates if titles.axes(each[0]) and len(each[0]) > 1]
    for cells, is_spaced in titled:
        # Between spaces, more titles than columns are safe only if none can be the second word of another.
        is_plain = not is_spaced or len(titles.axes(cells[: needed - 1])) == len(titles.axes(cells)) == needed - 1
        if len(cells) == needed or (len(cells) > needed and (is_plain or len(cells) == width)):
            return cells
    for cells, _ in titled[:1]:
        if len(titles.axes(cells)) > 1 or len(cells) < needed:
            raise InputError(
                f"{path}: line {len(heads) + 1} has {max(width, needed)} columns under {len(cells)} titles. Part the "
                "titles and the columns by tabs or semicolons, above all with decimal commas."
            )
    fitting = (cells for cells, _ in candidates if len(cells) == width and not titles.are_units(cells))
    return next((cells for cells in fitting if not any(map(is_number, cells))), [])


@dataclass(frozen=True)
class _Body:
    path: Path
    lines: list[str]
    numbers: list[int]
    """Of the lines in the file, from 0."""
    delimiter: str | None
    width: int

    def read(self, columns: Sequence[int]) -> Floats:
        sample = (_split(line, self.delimiter) for line in self.lines[:: 1 + len(self.lines) // _SAMPLE])
        notation = Notation.of((row[n] for row in sample for n in columns if n < len(row)), self.delimiter, self.path)
        with suppress(ValueError, IndexError):
            return self._all_at_once(columns, notation)
        units: dict[int, str] = {}
        return np.array(
            [self._row(*pair, columns, notation, units) for pair in zip(self.numbers, self.lines, strict=True)]
        )

    def _all_at_once(self, columns: Sequence[int], notation: Notation) -> Floats:
        """The fast way, for rows that are all alike. Raises `ValueError` for others."""
        lines, delimiter = self.lines, self.delimiter
        counts = {line.count(delimiter) for line in lines} if delimiter else {len(line.split()) for line in lines}
        if len(counts) > 1 or any(
            len(_split(line, delimiter)) > self.width for line in (lines[0], max(lines, key=len))
        ):
            raise ValueError
        if notation.mark == ",":
            if delimiter == "," or any("." in line for line in lines):
                raise ValueError
            lines = [line.replace(",", ".") for line in lines]
        values = np.loadtxt(lines, delimiter=delimiter, usecols=columns, quotechar='"', ndmin=2, comments=None)
        if (np.abs(values) >= 1e100).any():
            raise ValueError
        return values

    def _row(
        self, number: int, line: str, columns: Sequence[int], notation: Notation, units: dict[int, str]
    ) -> list[float]:
        """The slow way, which can name the fault. A remark may follow the columns."""
        cells = _split(line, self.delimiter)
        if any(re.match(r"[-+.,]*\d|[eE][-+]?\d+$", cell) for cell in cells[self.width :][:1]):
            raise InputError(
                f"{self.path}: line {number + 1} has {len(cells)} columns, and not {self.width}. With decimal commas, "
                "part the columns by semicolons."
            )
        # Between spaces, a cell that is missing would move the others.
        if self.delimiter is None and len(cells) < self.width:
            raise InputError(f"{self.path}: line {number + 1} has only {len(cells)} columns. Mend or remove the line.")
        values = []
        for column in columns:
            cell = cells[column] if column < len(cells) else ""
            value, unit = notation.value(cell), "".join(UNIT.findall(cell))
            if value is None or (not math.isnan(value) and units.setdefault(column, unit) != unit):
                raise InputError(
                    f"{self.path}: line {number + 1} has {cell!r:.40} for a number. Mend or remove the line, or write "
                    "NaN for a missing value."
                )
            values.append(value)
        return values
