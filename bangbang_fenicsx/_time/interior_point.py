"""Mehrotra's interior-point method for a dense quadratic with kinks.

It minimises ½ vᵀ H v + gᵀ v + Σ max(low r, high r), where r = A v - b. A bound or a limit is a kink with the slopes 0
and a vast one, so every such problem has a solution.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from .._base.arrays import Floats

_MOST_STEPS = 100
_TO_THE_BOUNDARY = 0.995


class Kinks(NamedTuple):
    """The rows of A: the sparse ones first."""

    sparse: scipy.sparse.csr_array
    dense: Floats
    offsets: Floats
    low: Floats
    high: Floats

    def apply(self, point: Floats) -> Floats:
        return np.concatenate([self.sparse @ point, self.dense @ point])

    def transposed(self, multipliers: Floats) -> Floats:
        return self.sparse.T @ multipliers[: self.sparse.shape[0]] + multipliers[self.sparse.shape[0] :] @ self.dense

    def gram(self, weights: Floats) -> Floats:
        own, scaled = weights[: self.sparse.shape[0]], self.dense * np.sqrt(weights[self.sparse.shape[0] :, None])
        return (self.sparse.T * own @ self.sparse).toarray() + scaled.T @ scaled


class _Iterate(NamedTuple):
    """For each kink, r = parts[1] - parts[0], and its slope lies duals[0] above `low` and duals[1] below `high`."""

    point: Floats
    parts: Floats
    duals: Floats

    @property
    def gap(self) -> float:
        return float(np.vdot(self.parts, self.duals))


class InteriorPoint:
    """All is scaled to about 1, and the point starts at 1/2."""

    def __init__(self, hessian: Floats, gradient: Floats, kinks: Kinks) -> None:
        self._hessian, self._gradient, self._kinks, self.steps = hessian, gradient, kinks, 0
        self._path = [self._extended(_Iterate(np.full(len(gradient), 0.5), np.empty((2, 0)), np.empty((2, 0))))]

    def _extended(self, iterate: _Iterate) -> _Iterate:
        """To the kinks that it lacks, with products like its own."""
        kinks, known = self._kinks, iterate.parts.shape[1]
        barrier = iterate.gap / (2 * known) if known else 1 / max(len(kinks.offsets), 1)
        widths, slacks = (kinks.high - kinks.low)[known:], (kinks.offsets - kinks.apply(iterate.point))[known:]
        above_low = np.minimum(barrier / np.maximum(np.abs(slacks), barrier if known else 0.1), widths / 2)
        duals = np.array([above_low, widths - above_low])
        return _Iterate(iterate.point, np.hstack([iterate.parts, barrier / duals]), np.hstack([iterate.duals, duals]))

    def add(self, kinks: Kinks) -> None:
        """They are the old ones, and then more. It goes back along its path to where those were not yet in the way."""
        known, self._kinks = len(self._kinks.offsets), kinks
        while len(self._path) > 1 and (kinks.apply(self._path[-1].point) > kinks.offsets)[known:].any():
            self._path.pop()
        self._path = [self._extended(each) for each in self._path]

    def solve(self, tolerance: float) -> tuple[Floats, Floats]:
        """The point, and the slope of each kink."""
        for _ in range(_MOST_STEPS):
            if self._path[-1].gap < tolerance and len(self._path) > 1:
                break
            self._path.append(self._step(self._path[-1]))
            self.steps += 1
        return self._path[-1].point, self._kinks.low + self._path[-1].duals[0]

    def _step(self, iterate: _Iterate) -> _Iterate:
        kinks, (point, parts, duals), gap = self._kinks, iterate, iterate.gap
        stationarity = self._hessian @ point + self._gradient + kinks.transposed(kinks.low + duals[0])
        excess, weights = kinks.apply(point) - kinks.offsets - parts[1] + parts[0], 1 / (parts / duals).sum(axis=0)
        factor, products = _factored(self._hessian + kinks.gram(weights)), -parts * duals
        for is_corrector in (False, True):
            side = excess - products[1] / duals[1] + products[0] / duals[0]
            move = -cho_solve(factor, stationarity + kinks.transposed(weights * side), check_finite=False)
            dual_moves = np.outer([1, -1], weights * (kinks.apply(move) + side))
            part_moves = (products - parts * dual_moves) / duals
            falls = max((-part_moves / parts).max(initial=0), (-dual_moves / duals).max(initial=0))
            length = 1 / max(falls / _TO_THE_BOUNDARY, 1.0)
            if not is_corrector:
                left = np.vdot(parts + length * part_moves, duals + length * dual_moves) / (gap or 1.0)
                products = products + left**3 * gap / max(parts.size, 1) - length * part_moves * dual_moves
        return _Iterate(point + length * move, parts + length * part_moves, duals + length * dual_moves)


def _factored(matrix: Floats) -> tuple[Floats, bool]:
    """With the least ridge that round-off allows."""
    diagonal = np.diag(matrix) + 1e-300
    for ridge in 10.0 ** np.arange(-14, 0, 2):
        try:
            return cho_factor(matrix + np.diag(ridge * diagonal), overwrite_a=True, check_finite=False)
        except LinAlgError:
            continue
    return cho_factor(np.diag(np.abs(diagonal)))
