"""Which facets a `where` picks: on the boundary, or inside the part. All methods are collective."""

from typing import Any

import numpy as np

from ..._base.arrays import Bools
from ..._base.errors import InputError, format_point
from ..._base.parallel import add_up, collectively, total, warn
from ..._data.formulas.translation import Formulas
from ..._mesh.groups import find_tag
from ..._mesh.labelled import Name
from ..._mesh.patch import Patch
from .selection import FACET_RIM, Selector, Where

_MOST_ENCLOSED = 0.05
"""Of the cells beside an interface, no greater share has all its facets on it. A small inclusion may."""


class BoundarySelector(Selector):
    """In a condition, a tag of cells holds on their facets. On a plate, these are its edges."""

    noun, _rim = "boundary facet", FACET_RIM

    def __init__(self, patch: Patch, formulas: Formulas, is_plate: bool, may_be_inside: bool = False) -> None:
        """With `may_be_inside`, a tag of interior facets alone picks those."""
        super().__init__(patch, formulas, is_plate)
        self.eligible, self._may_be_inside = patch.mesh.exterior[patch.cells, patch.facets], may_be_inside

    def _is_on(self, face: str) -> bool:
        return False

    def _members(self, name: Name) -> Bools | None:
        if (own := super()._members(name)) is None and (labels := find_tag(self._mesh.cell_tags, name)) is not None:
            return self._beside(np.isin(self._mesh.cell_labels[self._patch.cells], list(labels)))
        return own

    def _beside(self, is_own_cell: Bools) -> Bools:
        return is_own_cell

    def _by_tag(self, name: Name, key: str) -> Bools | None:
        if (picked := super()._members(name)) is None:
            return None
        eligible, everywhere = add_up(self._mesh.comm, [picked[self.eligible].sum(), picked.sum()])
        return self._beyond(picked, name, key, bool(eligible)) if everywhere > eligible else picked

    def _beyond(self, picked: Bools, name: Name, key: str, is_partly_eligible: bool) -> Bools:
        """Of a tag that marks facets which are not eligible."""
        if is_partly_eligible:
            warn(
                self._mesh.comm,
                f"{key}: the tag {str(name)!r} also marks interior facets, which get no condition."
                + " For a Dirichlet value there, give them a tag of their own." * self._may_be_inside,
            )
            return picked & self.eligible
        if self._may_be_inside:
            return picked
        raise InputError(
            f"{key}: the tag {str(name)!r} marks only interior facets, which can take a Dirichlet value and no other "
            "boundary condition. Choose a tag on the boundary, or name them as an `interface`."
        )


class InteriorSelector(BoundarySelector):
    """It picks both sides of each facet. In a condition, a tag of cells holds if either cell has it."""

    noun = "interior facet"

    def __init__(self, patch: Patch, formulas: Formulas) -> None:
        super().__init__(patch, formulas, is_plate=False)
        self.eligible = ~self.eligible

    def checked(self, picked: Bools, where: Where, key: str) -> Bools:
        if not total(self._mesh.comm, picked):
            raise InputError(
                f"{key}: {where!r:.80} picks no interior facet. An interface must lie between cells, so check its "
                "coordinates, or fit the mesh to it."
            )
        mesh, counts = self._mesh, np.bincount(self._patch.cells[picked], minlength=self._mesh.size)
        is_enclosed = counts > mesh.dim
        if mesh.dim > 1 and total(mesh.comm, is_enclosed) > _MOST_ENCLOSED * total(mesh.comm, counts > 0):
            self._refuse(
                is_enclosed[self._patch.cells],
                f"{key}: it picks the facets all through a region, as at {{}}, and not a surface. Give a plane, "
                'such as "abs(y - 0.01) < 1e-9"; or the joint of two tags, such as "steel and lid".',
            )
        return picked

    def _beside(self, is_own_cell: Bools) -> Bools:
        patch = self._patch
        assert patch.facets is not None
        return self._mesh.sum_over_sides(patch.cells, patch.facets, is_own_cell[:, None].astype(float))[:, 0] > 0

    def _beyond(self, picked: Bools, name: Name, key: str, is_partly_eligible: bool) -> Bools:
        if not is_partly_eligible:
            raise _on_the_boundary(key)
        warn(self._mesh.comm, f"{key}: the tag {str(name)!r} also marks facets on the boundary, which are left out.")
        return picked & self.eligible

    def _by_condition(self, where: Any, key: str) -> Bools:
        comm, verdict = self._mesh.comm, self._condition(where, key, np.ones_like(self.eligible)).test(self._rim)
        is_across, picked = verdict.holds & ~verdict.holds_near_a_vertex, verdict.holds & self.eligible
        self._refuse(
            is_across & self.eligible,
            f"{key}: it runs across cells, as at {{}}. An interface must lie between cells, so check its coordinates, "
            "or fit the mesh to it.",
        )
        if not total(comm, picked) and total(comm, verdict.holds & ~is_across):
            raise _on_the_boundary(key)
        self._warn_of_cuts(int(total(comm, verdict.is_cut & picked)) // 2, key)
        return picked

    def _refuse(self, rows: Bools, message: str) -> None:
        with collectively(self._mesh.comm):
            if rows.any():
                raise InputError(message.replace("{}", format_point(self._patch.centre(rows))))


def _on_the_boundary(key: str) -> InputError:
    return InputError(
        f"{key}: it lies on the boundary, and an interface lies inside the part. Name it as a `boundary` instead; a "
        "resistance R there is a Robin condition with the coefficient 1 / R."
    )
