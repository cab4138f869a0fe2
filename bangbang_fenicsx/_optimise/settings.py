"""The few unknowns beside state and adjoint: the settings of uniform controls, and the budget's multiplier.

Newton's step eliminates all others. What is left is a small quadratic problem with bounds, which is solved exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from .._base.arrays import Floats
from .._cutting.law import ControlLaw


@dataclass(frozen=True)
class BudgetRow:
    """The total control exceeds the budget by `excess` + `coupling` · δsettings - `softness` δμ."""

    excess: float
    coupling: Floats
    softness: float


@dataclass(frozen=True)
class SettingsProblem:
    laws: Sequence[ControlLaw]
    measures: Floats
    settings: Floats
    curvature: Floats
    """How the gradient by each, the adjoint's integral over its place, changes with each setting."""
    precision: float
    """Of that matrix. Directions in which it is smaller cannot be told apart, and get this much."""

    def solve_within(
        self, budget: BudgetRow | None, gradient: Floats, multiplier: float
    ) -> tuple[Floats, Floats, float]:
        """The best settings; their changes, which hold more digits; and the change of the budget's multiplier."""
        if budget is None:
            return self._solve(gradient)
        settings, moves, _ = self._solve(gradient - multiplier * budget.coupling)
        if budget.excess + budget.coupling @ moves + budget.softness * multiplier <= 0:
            return settings, moves, -multiplier
        settings, moves, change = self._solve(gradient, budget)
        return settings, moves, max(change, -multiplier)

    def _solve(self, gradient: Floats, budget: BudgetRow | None = None) -> tuple[Floats, Floats, float]:
        if not self.laws:
            return self.settings, self.settings, budget.excess / budget.softness if budget else 0.0
        measures, (lower, upper, tikhonov, sparsity) = self.measures, np.transpose([*map(astuple, self.laws)])
        hessian = self._definite(gradient, upper - lower) + np.diag(tikhonov * measures)
        gradient = gradient + tikhonov * measures * self.settings
        # Under sparsity, each setting is the difference of two parts that are not negative.
        signs = np.array([1.0, -1.0] if sparsity.any() else [1.0])
        split, floor = np.kron(signs, np.eye(len(measures))), 0.0 if sparsity.any() else -math.inf
        ends = _ends(lower, upper, signs, floor)
        start = np.maximum(self.settings @ split, floor)
        row = budget and BudgetRow(budget.excess, budget.coupling @ split, budget.softness)
        gradient = gradient @ split + np.tile(sparsity * measures, len(signs))
        moves, change = _minimise(split.T @ hessian @ split, gradient, ends - start, row)
        parts = np.select(list(moves == ends - start), list(ends), np.clip(start + moves, *ends))
        return split @ parts, split @ moves, change

    def _definite(self, gradient: Floats, ranges: Floats) -> Floats:
        diagonal, ranges = np.abs(np.diag(self.curvature)), np.where(np.isfinite(ranges), ranges, 1.0)
        least = self.precision * max((diagonal * ranges**2).max(), np.abs(gradient * ranges).max()) or 1.0
        scales = np.sqrt(np.maximum(diagonal, least / ranges**2))
        values, vectors = np.linalg.eigh((self.curvature + self.curvature.T) / 2 / np.outer(scales, scales))
        return np.outer(scales, scales) * ((vectors * np.maximum(np.abs(values), self.precision)) @ vectors.T)


def _ends(lower: Floats, upper: Floats, signs: Floats, floor: float) -> Floats:
    return np.maximum(np.hstack([np.sort([sign * lower, sign * upper], axis=0) for sign in signs]), floor)


def _minimise(hessian: Floats, gradient: Floats, ends: Floats, budget: BudgetRow | None) -> tuple[Floats, float]:
    """The primal active-set method, from 0. SciPy's solvers work with a factor, and lose half the digits."""
    count, (low, high) = len(gradient), ends
    row = budget or BudgetRow(0.0, np.zeros(count), 1.0)
    matrix = np.block([[hessian, row.coupling[:, None]], [row.coupling, -row.softness]])
    scales, side = np.sqrt(np.abs(np.diag(matrix))), np.append(gradient, row.excess)
    matrix_scaled, point, change = matrix / np.outer(scales, scales), np.zeros(count), 0.0
    is_free, last = np.append((low < 0) & (high > 0), True), -1
    for _ in range(10 * count + 20):
        residual, step = side + matrix @ np.append(point, change), np.zeros(count + 1)
        step[is_free] = (
            -np.linalg.solve(matrix_scaled[np.ix_(is_free, is_free)], (residual / scales)[is_free]) / scales[is_free]
        )
        bounds = np.where(step[:-1] > 0, high, low)
        lengths = np.divide(bounds - point, step[:-1], np.full(count, math.inf), where=step[:-1] != 0)
        length, blocked = min(lengths.min(), 1.0), int(lengths.argmin())
        point, change = np.clip(point + length * step[:-1], low, high), change + length * step[-1]
        if length < 1:
            point[blocked], is_free[blocked] = bounds[blocked], False
            if length == 0 and blocked == last:  # its multiplier was round-off
                break
            continue
        residual = (side + matrix @ np.append(point, change))[:-1]
        multipliers = np.where(point <= low, -residual, residual) * (~is_free[:-1] & (low < high)) / scales[:-1]
        if multipliers[last := int(multipliers.argmax())] <= 0:
            break
        is_free[last] = True
    return point, float(change)
