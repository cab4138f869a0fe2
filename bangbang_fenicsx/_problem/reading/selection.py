"""Which cells or boundary facets of the initial mesh a `where` picks."""

import numbers
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._base.arrays import Bools
from ..._base.errors import InputError, format_point, suggest
from ..._base.parallel import add_up, collectively, total, warn
from ..._cutting import geometry, reference
from ..._data.formulas import syntax
from ..._data.formulas.tape import Tape
from ..._data.formulas.translation import Formulas
from ..._data.projection import Quadrature, project
from ..._data.values import Datum, to_expression
from ..._mesh.axis import on_axis
from ..._mesh.groups import find_tag
from ..._mesh.patch import Patch

Where = str | int | Callable[[Any], Any] | Sequence[str | int]
""""all", a tag's name or number, a list of tags, or a condition as a formula or a function of x."""


_CELL_RIM, _FACET_RIM = 1e-3, 0.05
"""A condition may cut so near to a vertex unremarked. "y > 0.999" is meant to pick the top, and grazes the sides."""
_LEAST_SHARE = 1e-7
"""Of a simplex. A part of a region between the probes is looked for down to this."""


class _Default(str):
    """An "all" that the user did not write, and so cannot have meant as a tag."""


EVERYWHERE: str = _Default("all")


class OnlyTheAxis(InputError):
    """A `where` picks nothing else."""


class Selector:
    """Picks among a mesh's owned cells, or among its boundary facets."""

    def __init__(self, patch: Patch, formulas: Formulas) -> None:
        self._patch, self._formulas, self._labels = patch, formulas, patch.labels
        self._mesh = mesh = patch.mesh
        self._noun = "boundary facet" if patch.on_facets else "cell"
        self._tags, self._other_tags = (
            (mesh.facet_tags, mesh.cell_tags) if patch.on_facets else (mesh.cell_tags, mesh.facet_tags)
        )
        self.eligible = mesh.exterior[patch.cells, patch.facets] if patch.on_facets else np.ones(len(patch), bool)
        """Not so the facets that are tagged, but interior."""
        self.axis = on_axis(patch)

    def __call__(self, where: Where, place: str, may_be_inside: bool = False) -> Bools:
        """A mask over the entities, of which some rank picks at least one. Collective."""
        picked = np.zeros(len(self._labels), bool)
        for part in where if isinstance(where, list | tuple) else [where]:
            picked |= self._pick(part, place, may_be_inside)
        if not total(self._mesh.comm, picked):
            raise InputError(
                f"{place}: the region is empty; {where!r:.80} picks no {self._noun}. A condition is tested at the "
                "midpoints of the initial mesh, so check its coordinates or start from a finer mesh."
            )
        if not total(self._mesh.comm, picked & ~self.axis):
            raise OnlyTheAxis(
                f"{place}: {where!r:.80} is the axis, which has no area and needs no condition. Remove it."
            )
        return picked & ~self.axis

    def _pick(self, where: Any, place: str, may_be_inside: bool) -> Bools:
        if callable(where):
            return self._by_condition(to_expression(where, place, self._formulas), place)
        if isinstance(where, bool) or not isinstance(where, str | numbers.Integral):
            raise InputError(f'{place}: give "all", a tag, a list of tags, or a condition such as "x < 0.5".')
        text = str(where).strip()
        labels = find_tag(self._tags, text if isinstance(where, str) else int(where))
        if labels is not None and text != "all":
            return self._by_labels(labels, text, place, may_be_inside)
        if text.casefold() == "all":
            if (
                labels
                and where is not EVERYWHERE
                and total(self._mesh.comm, ~np.isin(self._labels[self.eligible], list(labels)))
            ):
                warn(
                    self._mesh.comm,
                    f'{place}: "all" means every {self._noun}, and not the smaller group of that name. For the group, '
                    'write "All".',
                )
            return self.eligible
        if set(text) & set("<>=≤≥≠(") or (syntax.is_name(text) and self._formulas.defines(text)):
            return self._by_condition(self._formulas.condition(text, place), place)
        if any(find_tag(tags, text) is not None for tags in (self._other_tags, self._mesh.point_tags)):
            raise InputError(
                f"{place}: the tag {text!r} marks no {self._noun}s, but entities of another dimension. "
                f"{suggest('', self._tags)}"
            )
        cure = (
            suggest(text, self._tags)
            if self._tags
            else f'The mesh has no {self._noun} tags; use a condition such as "x < 0.5".'
        )
        raise InputError(f"{place}: unknown tag {text!r:.80}. {cure}")

    def _by_labels(self, labels: frozenset[int], name: str, place: str, may_be_inside: bool) -> Bools:
        picked = np.isin(self._labels, list(labels))
        if self._patch.on_facets:
            outside, everywhere = add_up(self._mesh.comm, [picked[self.eligible].sum(), picked.sum()])
            if everywhere and not outside:
                if may_be_inside:
                    return picked
                raise InputError(
                    f"{place}: the tag {name!r} marks only interior facets, which can take a Dirichlet value and "
                    "nothing else. Choose a tag on the boundary."
                )
            if everywhere > outside:
                warn(
                    self._mesh.comm,
                    f"{place}: the tag {name!r} also marks interior facets, which get no condition."
                    + " For a Dirichlet value there, give them a tag of their own." * may_be_inside,
                )
        return picked & self.eligible

    def _by_condition(self, condition: Any, place: str) -> Bools:
        corners = self._patch[self.eligible].corners()
        width = corners.shape[1]
        rim, tape = (
            _FACET_RIM if self._patch.on_facets else _CELL_RIM,
            Tape(to_expression(condition, place, self._formulas), place),
        )
        probes = reference.interior(reference.lattice(width - 1, 2)[0], rim)
        points = geometry.map_points(corners, np.vstack([np.full(width, 1 / width), probes]))
        values = tape(points)
        with collectively(self._mesh.comm):
            if (undefined := ~np.isin(values[0], (0, 1))).any():
                point = format_point(points[:, 0, undefined][:, 0])
                raise InputError(
                    f"{place}: the condition is neither true nor false at {point}. Write a comparison that is defined "
                    "there."
                )
        cut = int(total(self._mesh.comm, (values[1:] == 1 - values[0]).any(axis=0)))
        if cut := cut or self._count_narrow(Datum(tape), rim):
            warn(
                self._mesh.comm,
                f"{place}: the condition cuts through {cut} {self._noun}(s) of the initial mesh. Each goes whole to "
                "the side of its midpoint, and refinement does not correct that; fit the mesh to the region.",
            )
        picked = self.eligible.copy()
        picked[self.eligible] = values[0] == 1
        return picked

    def _count_narrow(self, condition: Datum, rim: float) -> int:
        """The simplices that hold a part of the region, or of its outside, which is narrower than they are."""
        patch = self._patch[self.eligible]
        if patch.dim and condition.tape.switch_count:
            inner = reference.interior(np.eye(patch.dim + 1), rim)
            with suppress(InputError):  # it is undefined somewhere between the probes
                found = project(
                    self._mesh.comm,
                    condition,
                    lambda rows: inner @ patch.corners(rows),
                    patch.sizes,
                    0,
                    Quadrature(4, _LEAST_SHARE),
                )
                return int(total(self._mesh.comm, found.remainder > _LEAST_SHARE))
        return 0
