"""Split the mesh into regions on which every input has one formula."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Bools, Ints
from .._data.formulas import Formulas
from .._data.values import Datum, Sign, Value, to_datum
from .._errors import InputError, format_point
from .._mesh.groups import label_by_membership
from .._mesh.labelled import LabelledMesh
from .._parallel import collectively, total
from .model import Piecewise
from .selection import Selector, Where
from .tables import check_table

Regional = Value | Sequence[Mapping[str, Any]]
"""A value, or a list of {"where": ..., "value": ...}."""


class Regions:
    """Collects the inputs that depend on the place; after `finish`, gives each of them by region."""

    def __init__(self, mesh: LabelledMesh, formulas: Formulas) -> None:
        self._mesh, self._formulas = mesh, formulas
        self._select = Selector(mesh, formulas, facets=False)
        self._masks: dict[str, Bools] = {}
        self._data: dict[str, list[tuple[str | None, Datum]]] = {}
        self._labels_of: dict[str, frozenset[int]] = {}
        self._count = 0

    def add_part(self, place: str, where: Where) -> Bools:
        self._masks[place] = self._select(where, place)
        return self._masks[place]

    def add_datum(self, place: str, value: Regional, sign: Sign = "any", elsewhere: float | None = 0.0) -> None:
        """Cells that a list leaves out take `elsewhere`, or are refused if that is None."""
        if not isinstance(value, list | tuple | Mapping):
            self._data[place] = [(None, to_datum(value, place, self._formulas, sign))]  # type: ignore[arg-type]
            return
        self._data[place] = [(None, to_datum(1.0 if elsewhere is None else elsewhere, place, self._formulas))]
        owner = np.zeros(self._mesh.size, int)
        for number, raw in enumerate([value] if isinstance(value, Mapping) else value, start=1):
            item = f"{place}[{number}]"
            entry = check_table(raw, item, ("where", "value"), required=("where", "value"))
            self._data[place].append((f"{item}.where", to_datum(entry["value"], f"{item}.value", self._formulas, sign)))
            picked = self.add_part(f"{item}.where", entry["where"])
            self._refuse(picked & (owner > 0), f"{item}.where", "is also in an earlier entry. Narrow one of the two.")
            owner[picked] = number
        if elsewhere is None:
            self._refuse(owner == 0, place, "is in none of the list's regions. Add an entry that covers it.")

    def finish(self) -> Ints:
        """The region of each owned cell. Collective."""
        comm = self._mesh.comm
        labels, found = label_by_membership(comm, self._mesh.size, self._masks)
        unused = 0 if total(comm, labels == 0) else 1  # label 0 stands for cells in no part
        labels -= unused
        self._labels_of = {place: frozenset(label - unused for label in each) for place, each in found.items()}
        self._count = 1 + max(max(found) for found in self._labels_of.values())
        return labels.astype(np.min_scalar_type(self._count))

    def part(self, place: str) -> Bools:
        return np.isin(np.arange(self._count), list(self._labels_of[place]))

    def datum(self, place: str) -> Piecewise:
        (_, default), *entries = self._data[place]
        found = {label: datum for where, datum in entries for label in self._labels_of[str(where)]}
        return Piecewise(tuple(found.get(label, default) for label in range(self._count)))

    def _refuse(self, cells: Bools, place: str, fault: str) -> None:
        with collectively(self._mesh.comm):
            if cells.any():
                centre = self._mesh.corners(np.flatnonzero(cells)[:1])[0].mean(axis=0)
                raise InputError(f"{place}: the cell at {format_point(centre)} {fault}")
