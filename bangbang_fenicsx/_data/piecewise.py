"""Places, and data that have one formula in each region. Both hold on every mesh of a run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from .._base.arrays import Bools, Ints
from .._mesh.labelled import LabelledMesh
from .._mesh.patch import Locus, Patch
from .values import Datum

type Site = Literal["cells", "facets", "faces"]
"""Where a strong equation holds. The faces of a plate have the regions of its cells."""


@dataclass(eq=False)
class Place:
    """Some cells or facets, on any mesh of a run."""

    on_facets: bool
    mask: Bools
    """Over the simplices that the first mesh's `Regions` select among."""
    labels: Bools = field(default_factory=lambda: np.empty(0, bool))
    """Whether it holds each region. `Regions.finish` fills it in."""
    locus: Locus = Locus.BODY

    @property
    def word(self) -> str:
        """The key by which a section names such a place."""
        if self.locus is Locus.INTERFACE:
            return "interface"
        return "boundary" if self.on_facets or self.locus.is_face else "where"

    @property
    def site(self) -> Site:
        return "facets" if self.on_facets else "faces" if self.locus.is_face else "cells"

    def holds(self, site: Site, region: int) -> float:
        """How many times it covers a region. One side of an interface counts half."""
        return self.locus.factor if site == self.site and self.labels[region] else 0

    def patch(self, mesh: LabelledMesh) -> Patch:
        everything = Patch(mesh, *mesh.marked_facets) if self.on_facets else Patch.whole(mesh)
        everything = replace(everything, locus=self.locus)
        return everything if self.labels.all() else everything[self.labels[everything.labels]]


@dataclass(eq=False)
class Piecewise[T]:
    """A datum for each region. `Regions.finish` fills them in."""

    by_region: tuple[T, ...] = ()

    @staticmethod
    def throughout[U](datum: U, place: Place) -> "Piecewise[U]":
        return Piecewise((datum,) * len(place.labels))

    def parts(self, labels: Ints) -> Iterator[tuple[T, Ints]]:
        """Each distinct datum with the positions of its labels; in the same order on all ranks."""
        for datum in dict.fromkeys(self.by_region):
            yield datum, np.flatnonzero(np.array([each is datum for each in self.by_region])[labels])

    def map[U](self, change: Callable[[T], U]) -> "Piecewise[U]":
        assert self.by_region, "it is filled in only once all parts are read"
        changed = {datum: change(datum) for datum in dict.fromkeys(self.by_region)}
        return Piecewise(tuple(changed[datum] for datum in self.by_region))


def constants(piecewise: Piecewise[Datum]) -> set[float | None]:
    """The numbers that it takes, and None if it varies within a region."""
    return {datum.tape.constant for datum in piecewise.by_region}


def components(piecewise: Piecewise[tuple[Datum, ...]]) -> list[Piecewise[Datum]]:
    """Of a vector or a tensor."""
    return [Piecewise(each) for each in zip(*piecewise.by_region, strict=True)]
