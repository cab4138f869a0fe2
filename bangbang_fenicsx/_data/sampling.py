"""Sample a datum with one quadrature rule, and judge whether that rule is enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, chunks
from .._simplex import cut, geometry, reference
from .._simplex.cut import Pieces
from .values import Datum

_DARK = 40.0
"""Beyond this argument an exponential is flat, or so steep that any sample shows it."""
_STEEP = 8.0
"""An exponential whose argument varies by more than this can hide between the sample points."""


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
    """Where the datum may jump or bend: how far that place is from flat, over the simplex's size."""
    jumps: Bools
    peaks: Bools


class Sampler:
    def __init__(self, datum: Datum, dim: int, degree: int, rule_degree: int) -> None:
        self.datum, self.dim, self.degree = datum, dim, degree
        self.points, self.weights = reference.quadrature(dim, max(rule_degree, 2 * degree + 1))
        self._table = reference.basis(degree, self.points)
        self._to_fit = reference.projector(degree, self.points, self.weights)
        self._to_affine = reference.projector(1, self.points, self.weights)
        self._weight = len(self.points) * (2 + datum.tape.guard_count // 4)

    def sample(self, count: int, corners: Callable[[slice], Floats]) -> Samples:
        """Sample `count` simplices, whose corners are fetched a few at a time."""
        tape = self.datum.tape
        result = Samples(np.empty((count, len(self._to_fit))), *np.zeros((4, count)), *np.zeros((2, count), bool))
        for part in chunks(count, self._weight):
            points = geometry.map_points(corners(part), self.points)
            values, *guards = tape.with_guards(points)
            mean = self.weights @ self.datum.check(values, points)
            values -= mean
            fit = self._to_fit @ values
            variance = self.weights @ values**2
            remainder = self.weights @ (values - self._table @ fit) ** 2
            result.fit[part], result.remainder[part] = (fit + mean).T, remainder
            result.size[part] = np.sqrt(variance + mean**2)
            # The rule is at least two orders better than the fit, whose own gain tells what an order is worth.
            gain = remainder / np.maximum(variance, np.finfo(float).tiny)
            result.error[part] = np.sqrt(remainder) * gain ** (1 / max(self.degree, 1))
            with np.errstate(all="ignore"):
                for index, guard in enumerate(guards):
                    low, high, bend = self._bounds(guard)
                    if index < tape.switch_count:
                        crosses = (low < 0) & (high > 0)
                        result.jumps[part] |= crosses
                        result.curvature[part] = np.fmax(result.curvature[part], crosses * bend / (high - low))
                    else:
                        result.peaks[part] |= (low < _DARK) & (high > -_DARK) & (high - low > _STEEP)
        return result

    def cut_at_jumps(self, corners: Floats) -> Pieces:
        """Split along the affine fit of each switch, which misplaces as much volume one way as the other."""
        tape = self.datum.tape
        guards = tape.with_guards(geometry.map_points(corners, self.points))
        pieces = Pieces.whole(np.arange(len(corners)), self.dim)
        for guard in guards[1 : 1 + tape.switch_count]:
            affine = (self._to_affine @ np.where(np.isfinite(guard).all(axis=0), guard, 1.0)).T
            pieces = Pieces.join(cut.split(pieces.interpolate(affine))).inside(pieces)
            pieces = pieces[pieces.weight > 1e-12]  # a sliver of round-off has its points on the edge
        return pieces

    def _bounds(self, guard: Floats) -> tuple[Floats, Floats, Floats]:
        """Generous bounds on a guard over each simplex, and its distance from an affine function."""
        affine = self._to_affine @ guard
        bend = np.abs(guard - self.points @ affine).max(axis=0)
        return affine.min(axis=0) - 3 * bend, affine.max(axis=0) + 3 * bend, bend
