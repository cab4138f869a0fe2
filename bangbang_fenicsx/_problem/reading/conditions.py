"""A `where` that is a condition, tested on the simplices of the initial mesh. It may hold the names of tags."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Bools, Ints
from ..._base.errors import InputError, format_point
from ..._base.parallel import collectively, total
from ..._cutting import geometry, reference
from ..._data.formulas.tape import Tape
from ..._data.formulas.translation import Formulas
from ..._data.projection import Quadrature, project
from ..._data.values import Datum, to_expression
from ..._mesh.groups import label_by_membership
from ..._mesh.patch import Patch

_LEAST_SHARE = 1e-7
"""Of a simplex. A part of a region between the probes is looked for down to this."""


class Verdict(NamedTuple):
    """For each simplex."""

    holds: Bools
    """At its midpoint."""
    is_cut: Bools
    """Whether it is otherwise near a vertex, or near the midpoint of an edge."""
    holds_near_a_vertex: Bools


class Condition:
    """All methods are collective."""

    def __init__(
        self,
        where: Any,
        key: str,
        patch: Patch,
        formulas: Formulas,
        members: Callable[[str], Bools | None],
        tag_names: Sequence[str],
    ) -> None:
        """`members` gives the simplices that a name stands for, if it is a tag's."""
        self._key, self._patch, self._cases = key, patch, [*_cases(where, key, patch, formulas, members, tag_names)]

    def test(self, rim: float) -> Verdict:
        """The probes lie inside each simplex by the share `rim`."""
        patch = self._patch
        lattice = reference.lattice(patch.dim, 2)[0]
        probes = np.vstack([np.full(patch.dim + 1, 1 / (patch.dim + 1)), reference.interior(lattice, rim)])
        values = np.empty((len(probes), len(patch)))
        for tape, rows in self._cases:
            values[:, rows] = tape(geometry.map_points(patch.corners(rows), probes))
        with collectively(patch.mesh.comm):
            if (undefined := ~np.isin(values[0], (0, 1))).any():
                raise InputError(
                    f"{self._key}: the condition is neither true nor false at {format_point(patch.centre(undefined))}. "
                    "Write a comparison that is defined there."
                )
        near_vertices = values[1:][lattice.max(axis=1) == 1]
        return Verdict(values[0] == 1, (values[1:] == 1 - values[0]).any(axis=0), (near_vertices == 1).any(axis=0))

    def count_narrow(self, rim: float) -> int:
        """The simplices that hold a part of the region, or of its outside, which is narrower than they are."""
        return sum(_count_narrow(Datum(tape), self._patch[rows], rim) for tape, rows in self._cases)


def _cases(
    where: Any,
    key: str,
    patch: Patch,
    formulas: Formulas,
    members: Callable[[str], Bools | None],
    tag_names: Sequence[str],
) -> Iterator[tuple[Tape, Ints]]:
    """The condition for each combination of the tags that it names, and the simplices that have that."""
    if not isinstance(where, str):
        yield Tape(to_expression(where, key, formulas), key), np.arange(len(patch))
        return
    groups = {name: mask for name in formulas.free_names(where, key) if (mask := members(name)) is not None}
    labels, found = label_by_membership(patch.mesh.comm, len(patch), groups)
    for label in sorted({0}.union(*found.values())):
        known = formulas.given({name: label in each for name, each in found.items()}, tag_names)
        yield Tape(to_expression(known.condition(where, key), key, known), key), np.flatnonzero(labels == label)


def _count_narrow(condition: Datum, patch: Patch, rim: float) -> int:
    comm, inner = patch.mesh.comm, reference.interior(np.eye(patch.dim + 1), rim)
    if patch.dim and condition.tape.switch_count and total(comm, len(patch)):
        with suppress(InputError):  # it is undefined somewhere between the probes
            rule = Quadrature(4, _LEAST_SHARE)
            found = project(comm, condition, lambda rows: inner @ patch.corners(rows), patch.sizes, 0, rule)
            return int(total(comm, found.remainder > _LEAST_SHARE))
    return 0
