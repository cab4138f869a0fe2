"""The best few settings under bounds and many limits, as a small dense problem."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from .._base.arrays import Floats

_RIDGE = 1e-12
"""Of the Hessian's diagonal. It picks one of several equally good settings."""
_ELASTIC = 1e4
"""Limits that cannot be kept are widened alike. That weighs this much more than the same deviation from the target."""


class Minimiser(NamedTuple):
    point: Floats
    multipliers: Floats
    """Of the rows."""
    miss: float
    """By how much the rows had to be widened."""


def minimise(hessian: Floats, gradient: Floats, ends: Floats, rows: Floats, slacks: Floats, weight: float) -> Minimiser:
    """½ xᵀ H x + gᵀ x between two `ends`, such that `rows` x ≤ `slacks`. `weight` is that of a squared deviation."""
    count, identity = len(gradient), np.eye(len(gradient))
    is_finite = np.isfinite(sides := np.concatenate([slacks, -ends[0], ends[1]]))
    matrix = np.vstack([rows, -identity, identity])[is_finite]
    found = _least_distance(hessian, gradient, matrix, sides[is_finite])
    if found is None:
        widened = np.column_stack([matrix, -1.0 * (np.arange(len(matrix)) < len(rows))])
        hessian = np.pad(hessian, (0, 1))
        hessian[-1, -1] = _ELASTIC * weight
        found = _least_distance(hessian, np.append(gradient, 0.0), widened, sides[is_finite])
    point, multipliers = found or (np.zeros(count), np.zeros(len(rows)))
    point = np.clip(point[:count], *ends)
    return Minimiser(point, multipliers[: len(rows)], float(np.max(rows @ point - slacks, initial=0.0)))


def _least_distance(hessian: Floats, gradient: Floats, rows: Floats, sides: Floats) -> tuple[Floats, Floats] | None:
    """The minimiser and its multipliers, or None if no point keeps the rows: Lawson and Hanson's reduction to NNLS."""
    diagonal = np.diag(hessian)
    factor = cholesky(hessian + np.diag(_RIDGE * np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)), lower=True)
    shifted = solve_triangular(factor, gradient, lower=True)
    free = -solve_triangular(factor.T, shifted)
    normals, excess = solve_triangular(factor, rows.T, lower=True), rows @ free - sides
    if not (excess > 0).any():
        return free, np.zeros(len(rows))
    lengths = np.linalg.norm(normals, axis=0)
    lengths[lengths == 0] = lengths.max()
    scale = (excess / lengths).max()
    system = np.vstack([-normals, excess / scale]) / lengths
    shares = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(system) + 3 * len(rows))[0]
    if (left := 1 - system[-1] @ shares) < _RIDGE:
        return None
    multipliers = scale * shares / left / lengths
    return free - solve_triangular(factor.T, normals @ multipliers), multipliers
