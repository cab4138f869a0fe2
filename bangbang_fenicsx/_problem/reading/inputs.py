"""What the readers of a problem's sections share."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import Bools
from ..._base.errors import InputError
from ..._base.parallel import total
from ..._data.formulas.translation import Formulas
from ..._data.piecewise import Piecewise, Place
from ..._data.values import Datum, Sign, to_datum
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Locus, Patch
from .facet_selection import BoundarySelector, InteriorSelector
from .regions import Regional, Regions
from .selection import EVERYWHERE, FACES, FaceSelector, Selector, Where

PLACE_KEYS = ("where", "boundary", "interface")
FACETS = "facets"
"""The part of a boundary that is not on a plate's faces."""


class Inputs:
    """All methods are collective."""

    def __init__(self, mesh: LabelledMesh, formulas: Formulas, is_plate: bool, has_interfaces: bool) -> None:
        self.mesh, self.formulas, self.is_plate = mesh, formulas, is_plate
        cells = Patch.whole(mesh)
        facets = Patch(mesh, *(np.nonzero(np.ones_like(mesh.exterior)) if has_interfaces else mesh.marked_facets))
        self.cells = Regions(cells, Selector(cells, formulas, is_plate))
        self.facets = Regions(facets, BoundarySelector(facets, formulas, is_plate))
        self.interior = self.facets.through(InteriorSelector(facets, formulas), Locus.INTERFACE)
        self.zero = to_datum(0, "", formulas)
        self.is_linear, self.derives_target = True, False
        self.accounts: list[str] = []
        """What was taken from the user's files."""
        self.heated: dict[str, Bools] = {}
        """The facets of each control on some, by its key. They are insulated unless a condition names them."""
        self.fixed = np.zeros(len(self.facets.patch), bool)
        """Those with a Dirichlet condition, once the boundary is read."""
        self.cuts: list[Place] = []
        """The interfaces with a resistance."""

    def place(self, table: Mapping[str, Any], section: str) -> Place:
        """The cells of a section's `where`, the surface of its `boundary`, or the facets of its `interface`."""
        word, *others = [each for each in PLACE_KEYS if each in table] or ["where"]
        if others:
            raise InputError(f"{section}: give `{word}` or `{others[0]}`, not both. Remove one.")
        key, where = f"{section}.{word}", table.get(word, EVERYWHERE)
        if word != "boundary":
            return (self.cells if word == "where" else self.interior).place(key, where)
        masks = self._on_the_surface(key, where, may_be_inside=False)
        if masks.keys() == {FACETS}:
            return self.facets.add(key, masks[FACETS])
        first, *second = masks.values()
        if FACETS in masks or (second and total(self.mesh.comm, first != second[0])):
            raise InputError(
                f"{key}: it picks parts of the plate's {' and '.join(masks).replace(FACETS, 'edges')}. Choose its "
                'edges, one face, or the same part of both; as in "back and x < 0.05", or "not (back or front)".'
            )
        return self.cells.add(key, first, Locus.BOTH_FACES if second else Locus.FACE)

    def surfaces(self, key: str, where: Where, may_be_inside: bool = False) -> dict[str, Place]:
        """The parts of the boundary that a `where` picks: its `FACETS`, and on a plate each face by its name."""
        return {
            name: self.facets.add(key, mask) if name == FACETS else self.cells.add(f"{key} {name}", mask, Locus.FACE)
            for name, mask in self._on_the_surface(key, where, may_be_inside).items()
        }

    def _on_the_surface(self, key: str, where: Where, may_be_inside: bool) -> dict[str, Bools]:
        select = BoundarySelector(self.facets.patch, self.formulas, self.is_plate, may_be_inside)
        facets, comm = select.pick(where, key), self.mesh.comm
        faces = {
            face: mask
            for face in FACES * self.is_plate
            if total(comm, mask := FaceSelector(self.cells.patch, self.formulas, face).pick(where, key))
        }
        return faces if faces and not total(comm, facets) else {FACETS: select.checked(facets, where, key), **faces}

    def regions(self, place: Place | None) -> Regions:
        if place and place.on_facets:
            return self.interior if place.locus is Locus.INTERFACE else self.facets
        return self.cells

    def datum(
        self, key: str, value: Regional, sign: Sign = "any", on: Place | None = None, cover: Bools | bool = False
    ) -> Piecewise[Datum]:
        """A value by region: of the cells, or of the facets if it is used `on` some."""
        convert = partial(to_datum, formulas=self.formulas, sign=sign)
        return self.regions(on).datum(key, value, convert, float(sign == "positive"), cover)

    def finish(self) -> LabelledMesh:
        """The mesh with the regions as its labels."""
        facets, labels = self.facets.patch, self.facets.finish()
        facet_labels = np.zeros(self.mesh.facet_labels.shape, labels.dtype)
        facet_labels[facets.cells, facets.facets] = labels
        cuts = frozenset(int(label) for place in self.cuts for label in np.flatnonzero(place.labels))
        labelled = replace(self.mesh, cell_labels=self.cells.finish(), facet_labels=facet_labels, cuts=cuts)
        return replace(labelled, cell_tags={}, facet_tags={})
