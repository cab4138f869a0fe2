"""Numbers as different countries and programs write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ..._base.errors import InputError

UNIT = re.compile(r" ?([mcµu]?m|in|K|°[CF])$")
"""A cell may have one, if all of its column have the same."""
_NUMBER = re.compile(rf"[-+]?((\d[\d.,' ]*|[.,]\d+)([eEdD][-+]?\d+)?-?({UNIT.pattern})?|(?i:nan))")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose one separator may mark thousands."""


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class Notation:
    mark: str
    """The decimal one."""
    separators: str
    """What may stand between thousands."""

    @staticmethod
    def of(cells: Iterable[str], delimiter: str | None, path: Path) -> "Notation":
        """From a sample of a table's cells."""
        marked = [UNIT.sub("", cell) for cell in cells if is_number(cell) and ("." in cell or "," in cell)]
        both = [cell for cell in marked if "." in cell and "," in cell]
        marks = {max(".,", key=cell.rfind) for cell in both or marked}
        # Semicolons go with decimal commas, so beside them it is a point that may mark thousands.
        doubtful = [cell for cell in marked if ("." if delimiter == ";" else ",") in cell and not both]
        if len(marks) == 2 or (doubtful and all(map(_GROUPED.fullmatch, doubtful))):
            raise InputError(
                f"{path}: a number such as {(doubtful or both)[0]!r} is ambiguous. Save all numbers with one decimal "
                "mark, and without a thousands separator."
            )
        mark = marks.pop() if marks else "."
        return Notation(mark, " '" + ".,".replace(mark, "") * bool(both))

    def value(self, cell: str) -> float | None:
        whole = rf"(\d+|[1-9]\d{{0,2}}([{self.separators}]\d{{3}})+)"
        pattern = rf"[-+]?(({whole}([{self.mark}]\d*)?|[{self.mark}]\d+)([ed][-+]?0*\d{{1,2}})?|nan)"
        if not re.fullmatch(pattern, cell := re.sub(r"^([\d.,]+)-$", r"-\1", UNIT.sub("", cell)).casefold()):
            return None
        return float(cell.translate(str.maketrans(f"{self.mark}d", ".e", self.separators)))
