"""Sample a datum with one quadrature rule, and judge whether that rule is enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Bools, Floats, Ints, chunks
from .._cutting import geometry, reference
from .._cutting.cells import CellControl
from .._cutting.lattice import lattice_for
from .._cutting.law import ControlLaw
from .values import Datum

FLAT = 0.015
"""A jump counts as flat below this curvature: its distance from a plane over the simplex's size."""
_FAITHFUL = FLAT / 10
"""A polynomial stands for a switch if it misses it by less than this share of its range."""
_DARK = 25.0
"""Beyond this argument an exponential is flat, or so steep that any sample shows it."""
_STEEP = 12.0
"""An exponential whose argument varies by more than this can hide between the sample points."""
_REACH = 3.0
"""How much further from its affine fit a guard may stray between the samples than on them."""


@dataclass(frozen=True)
class Samples:
    """What the rule saw on each of some simplices."""

    fit: Floats
    """Nodal values of the L² projection, shape (n, basis functions)."""
    remainder: Floats
    """The mean square of the datum minus the fit."""
    size: Floats
    """The root mean square of the datum."""
    error: Floats
    """An estimate of the rule's error in the mean, where the datum has no jump."""
    curvature: Floats
    switch: Ints
    """The first of the tape's switches that crosses the simplex, or -1; `curvature` is that switch's."""
    crossings: Ints
    """How many switches do."""
    suspect: Bools
    """A switch may enclose a shape too small for the samples to hit."""
    peaks: Bools
    """An exponential is too steep for the rule."""


class Sampler:
    def __init__(self, datum: Datum, dim: int, degree: int, rule_degree: int) -> None:
        self.datum, self.dim, self.degree, self._rule_degree = datum, dim, degree, rule_degree
        self.points, self.weights = reference.quadrature(dim, max(rule_degree, 2 * degree + 1))
        self._table = reference.basis(degree, self.points)
        self._to_fit = reference.projector(degree, self.points, self.weights)
        self._to_affine = reference.projector(1, self.points, self.weights)
        self._rim = reference.interior(reference.lattice(dim, 4 if dim == 2 else 2)[0], 1e-6)
        self._weight = len(self.points) * (2 + datum.tape.guard_count // 4)

    def sample(self, corners: Callable[[slice], Floats], settled: Ints) -> Samples:
        """Sample simplices, fetched a few at a time. Each is already cut along its first `settled` switches."""
        count = len(settled)
        result = Samples(
            fit=np.empty((count, len(self._to_fit))),
            remainder=np.empty(count),
            size=np.empty(count),
            error=np.empty(count),
            curvature=np.zeros(count),
            switch=np.full(count, -1, np.int16),
            crossings=np.zeros(count, np.int16),
            suspect=np.zeros(count, bool),
            peaks=np.zeros(count, bool),
        )
        for part in chunks(count, self._weight):
            batch = corners(part)
            points = geometry.map_points(batch, self.points)
            values, *guards = self.datum.tape.with_guards(points)
            fitted = self._fitted(self.datum.check(values, points))
            result.fit[part], result.remainder[part], result.size[part], result.error[part] = fitted
            with np.errstate(all="ignore"):
                for index, guard in reversed(list(enumerate(guards))):
                    low, high = guard.min(axis=0), guard.max(axis=0)
                    if index < self.datum.tape.switch_count:
                        near = np.flatnonzero((np.abs(low + high) < 6 * (high - low)) & (index >= settled[part]))
                        self._watch_switch(index, guard[:, near], batch[near], part.start + near, result)
                    else:
                        near = np.flatnonzero(6 * (high - low) > _STEEP)
                        self._watch_exponent(guard[:, near], part.start + near, result)
        return result

    def affine_switch(self, corners: Floats, switch: Ints) -> Floats:
        """The vertex values of one switch's affine fit on each simplex.

        Its zero set misplaces about as much volume on one side of the true one as on the other.
        """
        result = np.empty(corners.shape[:2])
        for index in np.unique(switch):
            points = geometry.map_points(corners[switch == index], self.points)
            result[switch == index] = (self._to_affine @ self.datum.tape.switch(index, points)).T
        return result

    def across_jump(self, corners: Floats, switch: int, divisions: int) -> tuple[Floats, Floats, Floats]:
        """Fit, remainder and error on simplices that one curved jump crosses. The error is NaN where that fails.

        Each side's formula is continued over the whole simplex. With them and the switch as polynomials of one
        degree more, the datum is a bang-bang control between varying bounds, which the cut kernel integrates.
        """
        tape, points = self.datum.tape, geometry.map_points(corners, self.points)
        below, above = (tape.branch(switch, side, points) for side in (-1, 1))
        to_finer = reference.projector(self.degree + 1, self.points, self.weights)
        lift = reference.basis(self.degree, reference.nodes(self.dim, self.degree + 1))
        with np.errstate(all="ignore"):
            fit, remainder, _, error = self._fitted(below.copy())
            level, jump, rest = ((to_finer @ each).T for each in (tape.switch(switch, points), above - below, below))
            error += self._fitted(above - below)[3]
            rim = tape.switch(switch, geometry.map_points(corners, self._rim))
            misfit = np.abs(rim - reference.basis(self.degree + 1, self._rim) @ level.T).max(axis=0)
            error[~(misfit <= _FAITHFUL * np.ptp(rim, axis=0))] = np.nan
            lattice = lattice_for(self.dim, self.degree + 1, divisions)
            loads = CellControl(ControlLaw(0.0, 0.0), lattice, level, (np.nan_to_num(jump), None)).loads()
            added = loads @ lift @ np.linalg.inv(reference.mass(self.dim, self.degree))
            remainder += np.einsum("ni,ni->n", loads, jump + 2 * (rest - fit @ lift.T) - added @ lift.T)
        return fit + added, np.maximum(remainder, 0), error

    def _fitted(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The first four fields of `Samples`. The values are overwritten."""
        values -= (mean := self.weights @ values)
        fit, variance = self._to_fit @ values, self.weights @ values**2
        remainder = self.weights @ (values - self._table @ fit) ** 2
        # The rule is about four orders better than the fit, whose own gain tells what an order is worth.
        gain = remainder / np.maximum(variance, np.finfo(float).tiny)
        error = np.sqrt(remainder) * gain ** (2 / max(self.degree, 1))
        return (fit + mean).T, remainder, np.sqrt(variance + mean**2), error

    @property
    def can_cross_jumps(self) -> bool:
        """The kernel knows polynomials up to degree 3, and the rule must determine them."""
        return 0 < self.degree < 3 and self._rule_degree >= 2 * self.degree + 2

    def _fit(self, guard: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The ends of a guard's affine fit, how far the guard may stray from it, and the width of all that."""
        affine = self._to_affine @ guard
        low, high = affine.min(axis=0), affine.max(axis=0)
        reach = _REACH * np.abs(guard - self.points @ affine).max(axis=0)
        return low, high, reach, high - low + 2 * reach

    def _watch_exponent(self, guard: Floats, simplices: Ints, result: Samples) -> None:
        low, high, reach, width = self._fit(guard)
        result.peaks[simplices] |= (low - reach < _DARK) & (high + reach > -_DARK) & (width > _STEEP)

    def _watch_switch(self, index: int, guard: Floats, corners: Floats, simplices: Ints, result: Samples) -> None:
        if not len(simplices):
            return
        low, high, reach, width = self._fit(guard)
        curvature = reach / _REACH / width
        possible = (low < reach) & (high > -reach) & np.isfinite(width)
        crosses = possible & (guard.min(axis=0) < 0) & (guard.max(axis=0) > 0)
        # The fit cannot tell a zero set that grazes the simplex from one along its facet, such as the boundary.
        if (unsure := np.flatnonzero(possible & ~crosses)).size:
            rim = self.datum.tape.switch(index, geometry.map_points(corners[unsure], self._rim))
            crosses[unsure] = (rim * np.sign(guard[0, unsure]) < 0).any(axis=0)
        result.switch[simplices[crosses]] = index
        result.crossings[simplices[crosses]] += 1
        result.curvature[simplices[crosses]] = curvature[crosses]
        result.suspect[simplices] |= possible & ~crosses & (curvature > FLAT)
