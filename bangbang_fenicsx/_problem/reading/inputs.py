"""What the readers of a problem's sections share."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import Bools
from ..._base.errors import InputError
from ..._data.formulas.translation import Formulas
from ..._data.piecewise import Piecewise, Place
from ..._data.values import Datum, Sign, to_datum
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Patch
from .regions import Regional, Regions
from .selection import EVERYWHERE


class Inputs:
    """All methods are collective."""

    def __init__(self, mesh: LabelledMesh, formulas: Formulas) -> None:
        self.mesh, self.formulas = mesh, formulas
        self.cells, self.facets = (
            Regions(Patch.whole(mesh), formulas),
            Regions(Patch(mesh, *mesh.marked_facets), formulas),
        )
        self.zero = to_datum(0, "", formulas)
        self.is_linear = True
        self.accounts: list[str] = []
        """What was taken from the user's files."""
        self.heated: dict[str, Bools] = {}
        """The facets of each boundary control, by its key. They are insulated unless a condition names them."""
        self.fixed = np.zeros(len(self.facets.patch), bool)
        """Those with a Dirichlet condition, once the boundary is read."""

    def place(self, table: Mapping[str, Any], section: str) -> Place:
        """The cells of a section's `where`, or the facets of its `boundary`."""
        if "boundary" not in table:
            return self.cells.place(f"{section}.where", table.get("where", EVERYWHERE))
        if "where" in table:
            raise InputError(f"{section}: give `where` for cells or `boundary` for facets, not both. Remove one.")
        return self.facets.place(f"{section}.boundary", table["boundary"])

    def regions(self, place: Place | None) -> Regions:
        return self.facets if place and place.on_facets else self.cells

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
        return replace(
            self.mesh, cell_labels=self.cells.finish(), facet_labels=facet_labels, cell_tags={}, facet_tags={}
        )
