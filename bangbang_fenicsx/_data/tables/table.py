"""A table of any dialect, once its rows and its titles are told apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError
from . import titles

Column = str | int
"""A title, or a number from 1."""
_SHOWN = 12


@dataclass(frozen=True)
class Table:
    path: Path
    titles: list[str]
    """As they are written; none if the file has none."""
    first_row: list[str]
    numeric: list[int]
    """The columns that hold numbers, and not names or remarks."""
    lines: Ints
    """The number of each row in the file."""
    read: Callable[[Sequence[int]], Floats]
    """Some columns. A cell that says NaN is NaN; any other that holds no number is refused."""

    @property
    def width(self) -> int:
        return max(len(self.titles), len(self.first_row))

    def name(self, column: int) -> str:
        return repr(self.titles[column]) if self.title(column) else f"column {column + 1}"

    def title(self, column: int) -> str:
        return self.titles[column] if column < len(self.titles) else ""

    def column(self, wanted: Column) -> int:
        if isinstance(wanted, int) and 1 <= wanted <= self.width:
            return wanted - 1
        if len(found := titles.matching(str(wanted), self.titles)) == 1:
            return found[0]
        raise self.refusal(
            f"it has {'several columns' if found else 'no column'} {wanted!r}. Give a title or a number."
        )

    def refusal(self, message: str) -> InputError:
        """With the columns that were found."""
        cells = [*self.first_row, *[""] * self.width]
        shown = [
            f"{column + 1}: {self.title(column) or 'no title':.40} = {cells[column]:.20}"
            for column in range(min(self.width, _SHOWN))
        ]
        more = f"; and {self.width - _SHOWN} more" * (self.width > _SHOWN)
        return InputError(f"{self.path}: {message} Its columns, on line {self.lines[0]}, are {'; '.join(shown)}{more}.")
