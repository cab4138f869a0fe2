"""Upper and lower limits on the state, which hold at the nodes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import Floats, chunks
from ..._base.errors import InputError, format_point
from ..._base.parallel import collectively, extremes, largest, worst
from ..._cutting import geometry, reference
from ..._data.piecewise import Piecewise, Place
from ..._data.values import Datum, is_infinity, to_datum, to_number
from ..._fem.constraints import LIMIT_TOLERANCE, Constraints, Standing
from ..._fem.control import Control
from ..._fem.space import Space
from ..._fem.support import Support
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import PLACE_KEYS, Inputs

_SIGNS = {"state_upper": 1, "state_lower": -1}
KEYS = (*_SIGNS, *PLACE_KEYS)
_DIVISIONS = 4
"""The lattice on which the limits are checked between the nodes."""


def read(table: Mapping[str, Any], inputs: Inputs) -> "StateLimits | None":
    if not table.keys() & _SIGNS.keys():
        if stray := [key for key in KEYS if key in table]:
            raise InputError(
                f"constraints.{stray[0]}: it applies to state_upper and state_lower. Add one, or remove it."
            )
        return None
    place = inputs.place(table, "constraints")

    def convert(sign: int, value: Any, key: str) -> Datum:
        number = to_number(value, key, inputs.formulas) if is_infinity(value) else value
        if isinstance(number, float) and number == -sign * math.inf:
            raise InputError(f"{key}: no state can keep a limit of {number}. Give a number.")
        return to_datum(number, key, inputs.formulas)

    limits = {
        name: inputs.regions(place).datum(f"constraints.{name}", table[name], partial(convert, sign), sign * math.inf)
        for name, sign in _SIGNS.items()
        if name in table
    }
    return StateLimits(place, limits, inputs.zero)


def _is_given(datum: Datum) -> bool:
    return datum.tape.constant is None or not math.isinf(datum.tape.constant)


@dataclass(frozen=True)
class StateLimits:
    place: Place
    limits: dict[str, Piecewise[Datum]]
    """By their keys. Where a list leaves cells out, they are infinite."""
    zero: Datum

    def check(self, survey: Survey) -> None:
        for limit in self.limits.values():
            survey.probe(limit.map(lambda datum: datum if _is_given(datum) else self.zero), self.place)

    def fingerprint(self, digests: Digests) -> None:
        digests.place(f"constraints.{self.place.word}", self.place)
        for name, limit in self.limits.items():
            digests.datum(f"constraints.{name}", limit, self.place)

    def add_to(self, constraints: Constraints) -> None:
        space, fixed = constraints.space, np.where(constraints.free, np.nan, constraints.boundary_values)
        support = Support(space, self.place.patch(space.mesh))
        bounds = {name: self._at_nodes(support, name) for name in self.limits}
        margin = LIMIT_TOLERANCE * constraints.state_range(constraints.boundary_values) / 2
        for name, bound in bounds.items():
            fault = "a Dirichlet condition holds the state at {other:.6g} there. Narrow constraints.where"
            _refuse(support, name, _SIGNS[name] * (fixed - bound) > margin, bound, fixed, fault)
            nodes = np.flatnonzero(np.isfinite(bound) & constraints.free)
            constraints.add_limits(_SIGNS[name], nodes, bound[nodes])
            constraints.overshoots.append(partial(self._overshoot, support, name))
        if len(bounds) == 2:
            upper, lower = bounds["state_upper"], bounds["state_lower"]
            _refuse(support, "state_lower", lower > upper, lower, upper, "state_upper is {other:.6g} there. Widen them")

    def standing(self, control: Control, state: Floats) -> list[Standing]:
        space, result = control.space, []
        support, scale = Support(space, self.place.patch(space.mesh)), float(np.ptp(extremes(space.comm, state)))
        for name in self.limits:
            bound = self._at_nodes(support, name)
            if found := worst(space.comm, _SIGNS[name] * (state - bound), bound, state, space.points):
                _, limit, value, point = found
                result.append(Standing.of(f"constraints.{name}", _SIGNS[name], limit, value, scale, point))
        return result

    def at_nodes(self, space: Space) -> dict[str, tuple[int, Floats]]:
        """By its key, the sign of each limit and its values, which are infinite where it does not hold."""
        support = Support(space, self.place.patch(space.mesh))
        return {f"constraints.{name}": (_SIGNS[name], self._at_nodes(support, name)) for name in self.limits}

    def _at_nodes(self, support: Support, name: str) -> Floats:
        """Between two regions, the tighter limit holds."""
        space, sign = support.space, _SIGNS[name]
        result = np.full(space.size, math.inf)
        for datum, rows in self.limits[name].parts(support.patch.labels):
            nodes = space.touched(support.dofs[rows]) & _is_given(datum)
            with collectively(space.comm):
                result[nodes] = np.minimum(result[nodes], sign * datum(space.points[nodes].T))
        return sign * result

    def _overshoot(self, support: Support, name: str, state: Floats) -> tuple[Floats, float]:
        space, patch, values = support.space, support.patch, support.values(state)
        lattice = reference.interior(reference.lattice(patch.dim, _DIVISIONS)[0])
        table, peaks, means = reference.basis(space.degree, lattice), np.zeros(len(patch)), np.zeros(len(patch))
        for datum, rows in self.limits[name].parts(patch.labels):
            for part in chunks(len(rows), len(lattice)):
                bound: Floats | float | None = datum.tape.constant
                if bound is None:
                    bound = datum.tape(geometry.map_points(patch.corners(rows[part]), lattice))
                passing = np.fmax(_SIGNS[name] * (table @ values[rows[part]].T - bound), 0)
                peaks[rows[part]], means[rows[part]] = passing.max(axis=0), passing.mean(axis=0)
        sums, counts = (
            space.add_up(support.dofs, np.repeat(each, len(table.T))) for each in (means, np.ones(len(patch)))
        )
        return sums / np.maximum(counts, 1), largest(space.comm, peaks)


def _refuse(support: Support, name: str, is_broken: np.ndarray, bound: Floats, other: Floats, fault: str) -> None:
    with collectively(support.space.comm):
        for node in np.flatnonzero(is_broken)[:1]:
            raise InputError(
                f"constraints.{name}: no control can keep its {bound[node]:.6g} at "
                f"{format_point(support.space.points[node])}, since {fault.format(other=other[node])}."
            )
