"""Split the cells, or the facets, into regions on which every input has one formula."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Bools, Ints
from ..._base.errors import InputError, format_point
from ..._base.keys import check_table
from ..._base.parallel import collectively, total
from ..._data.formulas.translation import Formulas
from ..._data.piecewise import Piecewise, Place
from ..._data.values import Value
from ..._mesh.groups import label_by_membership
from ..._mesh.patch import Patch
from .selection import Selector, Where

Regional = Value | Sequence[Any]
"""A value, or a list of {"where": ..., "value": ...}."""

_ORDER = ("boundary", "control", "objective.where", "equation.diffusion", "equation.reaction", "equation.source", "")
"""Regions are numbered by their keys in this order, which stored runs rely on."""


def is_by_region(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and (not value or any(isinstance(each, Mapping) for each in value))
    return is_list or isinstance(value, Mapping)


class Regions:
    """Collects the places that the inputs name. All methods are collective."""

    def __init__(self, patch: Patch, formulas: Formulas) -> None:
        self.patch, self.select = patch, Selector(patch, formulas)
        self.count = 0
        self._places: dict[str, Place] = {}
        self._derived: list[Place] = []
        self._data: list[tuple[Piecewise[Any], Any, list[tuple[Place, Any]]]] = []

    def place(self, key: str, where: Where, may_be_inside: bool = False) -> Place:
        return self.add(key, self.select(where, key, may_be_inside))

    def add(self, key: str, mask: Bools) -> Place:
        self._places[key] = Place(self.patch.on_facets, mask)
        return self._places[key]

    def derived(self, mask: Bools) -> Place:
        """A place that consists of whole regions already."""
        self._derived.append(Place(self.patch.on_facets, mask))
        return self._derived[-1]

    def datum[T](
        self, key: str, value: Regional, convert: Callable[[Any, str], T], elsewhere: Any, cover: Bools | bool = False
    ) -> Piecewise[T]:
        """What a list leaves out takes `elsewhere`. It must not leave out any of `cover`."""
        result: Piecewise[T] = Piecewise()
        if not is_by_region(value):
            self._data.append((result, convert(value, key), []))
            return result
        entries, taken = [], np.zeros(len(self.patch), bool)
        for number, raw in enumerate(value if isinstance(value, list | tuple) else [value], start=1):
            item = f"{key}[{number}]"
            entry = check_table(raw, item, ("where", "value"), required=("where", "value"))
            datum, place = convert(entry["value"], f"{item}.value"), self.place(f"{item}.where", entry["where"])
            self.refuse(place.mask & taken, f"{item}.where", "is also in an earlier entry. Narrow one of the two.")
            entries.append((place, datum))
            taken |= place.mask
        self.refuse(cover & ~taken, key, "is in none of the list's regions. Add an entry that covers it.")
        self._data.append((result, convert(elsewhere, key), entries))
        return result

    def refuse(self, rows: Bools, key: str, fault: str) -> None:
        with collectively(self.patch.mesh.comm):
            if rows.any():
                noun = "facet" if self.patch.on_facets else "cell"
                raise InputError(f"{key}: the {noun} at {format_point(self.patch.centre(rows))} {fault}")

    def finish(self) -> Ints:
        """Number the regions, and return that of each simplex. Among facets, 0 stays for those in no place."""
        comm = self.patch.mesh.comm
        keys = sorted(self._places, key=lambda key: [key.startswith(start) for start in _ORDER].index(True))
        labels, found = label_by_membership(comm, len(self.patch), {key: self._places[key].mask for key in keys})
        unused = 0 if self.patch.on_facets or total(comm, labels == 0) else 1
        labels -= unused
        self.count = 1 + max((max(each, default=0) for each in found.values()), default=0) - unused
        for place in (*self._places.values(), *self._derived):
            place.labels = comm.allreduce(np.bincount(labels[place.mask], minlength=self.count)) > 0
        for piecewise, default, entries in self._data:
            piecewise.by_region = tuple(
                next((datum for place, datum in entries if place.labels[label]), default) for label in range(self.count)
            )
        return labels.astype(np.min_scalar_type(self.count))
