"""Split the cells, or the facets, into regions on which every input has one formula."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Bools, Ints
from ..._base.errors import InputError, format_point
from ..._base.keys import check_table
from ..._base.parallel import collectively, total
from ..._data.piecewise import Piecewise, Place
from ..._data.values import Value
from ..._mesh.groups import label_by_membership
from ..._mesh.patch import Locus, Patch
from .selection import EVERYWHERE, Selector, Where

Regional = Value | Sequence[Any]
"""A value, or a list of {"where": ..., "value": ...}."""

_ORDER = ("boundary", "control", "objective.where", "equation.diffusion", "equation.reaction", "equation.source", "")
"""Regions are numbered by their keys in this order, which stored runs rely on."""


def is_by_region(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and (not value or any(isinstance(each, Mapping) for each in value))
    return is_list or isinstance(value, Mapping)


class Regions:
    """Collects the places that the inputs name. All methods are collective."""

    def __init__(self, patch: Patch, select: Selector) -> None:
        self.patch, self.select = patch, select
        self.count = 0
        self.places: dict[str, Place] = {}
        self._derived: dict[str, Place] = {}
        self._data: list[tuple[Piecewise[Any], Any, list[tuple[Place, Any]]]] = []

    def through(self, select: Selector, locus: Locus) -> "Regions":
        """The same regions, among which another selector picks."""
        result = copy.copy(self)
        result.patch, result.select = replace(self.patch, locus=locus), select
        return result

    def place(self, key: str, where: Where) -> Place:
        return self.add(key, self.select(where, key))

    def add(self, key: str, mask: Bools, locus: Locus | None = None) -> Place:
        while key in self.places:  # a list by region is read once for each face that it is used on
            key += " "
        self.places[key] = Place(self.patch.on_facets, mask, locus=locus or self.patch.locus)
        return self.places[key]

    def derived(self, key: str, mask: Bools) -> Place:
        """A place that consists of whole regions already."""
        self._derived[key] = Place(self.patch.on_facets, mask)
        return self._derived[key]

    @property
    def named(self) -> dict[str, Place]:
        """All places, by the keys that name them."""
        return self.places | self._derived

    def datum[T](
        self,
        key: str,
        value: Regional,
        convert: Callable[[Any, str], T],
        elsewhere: Any,
        cover: Bools | bool = False,
        totals: list[tuple[str, Place, Any]] | None = None,
    ) -> Piecewise[T]:
        """What a list leaves out takes `elsewhere`. It must not leave out any of `cover`.

        With `totals`, an entry may give one instead of a value. It then goes into that list.
        """
        result: Piecewise[T] = Piecewise()
        if not is_by_region(value):
            self._data.append((result, convert(value, key), []))
            return result
        entries, taken = [], np.zeros(len(self.patch), bool)
        for number, raw in enumerate(value if isinstance(value, list | tuple) else [value], start=1):
            item = f"{key}[{number}]"
            entry = check_table(raw, item, ("where", "value", *["total"] * (totals is not None)))
            if totals is not None and "total" in entry:
                if "value" in entry:
                    raise InputError(f"{item}: give a `value` or a `total`, not both. Remove one.")
                place = self.place(f"{item}.where", entry.get("where", EVERYWHERE))
                totals.append((f"{item}.total", place, entry["total"]))
            else:
                check_table(entry, item, ("where", "value"), required=("where", "value"))
                datum, place = convert(entry["value"], f"{item}.value"), self.place(f"{item}.where", entry["where"])
                entries.append((place, datum))
            self.refuse(place.mask & taken, f"{item}.where", "is also in an earlier entry. Narrow one of the two.")
            taken |= place.mask
        self.refuse(cover & ~taken, key, "is in none of the list's regions. Add an entry that covers it.")
        self._data.append((result, convert(elsewhere, key), entries))
        return result

    def mapped[T, U](self, piecewise: Piecewise[T], change: Callable[[T], U]) -> Piecewise[U]:
        """`Piecewise.map`, for one that is not yet filled in."""
        result: Piecewise[U] = Piecewise()
        default, entries = next((default, entries) for each, default, entries in self._data if each is piecewise)
        self._data.append((result, change(default), [(place, change(datum)) for place, datum in entries]))
        return result

    def refuse(self, rows: Bools, key: str, fault: str) -> None:
        with collectively(self.patch.mesh.comm):
            if rows.any():
                noun = "facet" if self.patch.on_facets else "cell"
                raise InputError(f"{key}: the {noun} at {format_point(self.patch.centre(rows))} {fault}")

    def finish(self) -> Ints:
        """Number the regions, and return that of each simplex. Among facets, 0 stays for those in no place."""
        comm = self.patch.mesh.comm
        keys = sorted(self.places, key=lambda key: [key.startswith(start) for start in _ORDER].index(True))
        labels, found = label_by_membership(comm, len(self.patch), {key: self.places[key].mask for key in keys})
        unused = 0 if self.patch.on_facets or total(comm, labels == 0) else 1
        labels -= unused
        self.count = 1 + max((max(each, default=0) for each in found.values()), default=0) - unused
        for place in self.named.values():
            place.labels = comm.allreduce(np.bincount(labels[place.mask], minlength=self.count)) > 0
        for piecewise, default, entries in self._data:
            piecewise.by_region = tuple(
                next((datum for place, datum in entries if place.labels[label]), default) for label in range(self.count)
            )
        return labels.astype(np.min_scalar_type(self.count))
