"""The quadratic programme of a schedule on given rows. Its unknowns are shares of the controls' ranges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._base.arrays import Bools, Floats, Ints
from .._base.errors import ConvergenceError, InputError, format_point
from .._data.signals import values_at
from .._fem.constraints import BUDGET_TOLERANCE, LIMIT_TOLERANCE
from .condensing import Condensed, Task
from .instants import SUBSTEPS
from .interior_point import InteriorPoint, Kinks
from .rows import Rows

_BOUND, _LIMIT = 1e12, 1e7
"""The slopes beyond a bound and beyond a limit, over the objective's scale."""
_STAGES = (1e-3, 1e-5, 1e-7, 1e-10, 1e-13)
"""Of that scale: the gaps at which the limits are checked. The last is what the interior-point method may leave."""
_NEAR = 0.05
"""Of the state's range: a node that is nearer to its limit gets a row."""
_MOST_CUTS = 100


class Infeasible(InputError):
    """No schedule keeps the constraints."""


class Minimiser(NamedTuple):
    shares: Floats
    objective: float
    multipliers: Floats
    """Of the budget's rows, and then the limits'."""


class Programme:
    def __init__(self, task: Task, edges: Sequence[Floats], plain: float) -> None:
        self.task, self._plain, self.model, self.steps = task, plain, Condensed(task, edges), 0
        model, self._lengths = self.model, np.concatenate([np.diff(each) for each in edges])
        self._owners = np.repeat(np.arange(len(edges)), np.diff(model.starts))
        self._tikhonov, self._sparsity = task.costs[:, self._owners] * self._lengths
        hessian, gradient, value = model.quadratic()
        hessian += np.diag(self._tikhonov)
        self._bounds = self._tightest_bounds()
        self._ends = self._finite(self._bounds, hessian, gradient)
        low, self._widths = self._ends[0], self._ends[1] - self._ends[0]
        self._hessian, self._gradient = (
            hessian * np.outer(self._widths, self._widths),
            self._widths * (gradient + hessian @ low),
        )
        self._value = value + low @ (gradient + hessian @ low / 2)
        self._zero = np.divide(-low, self._widths, np.zeros_like(low), where=self._widths > 0)
        self.rest = self.shares_of(np.zeros(model.size))
        self.at_rest = self.objective(self.rest)
        self._scale = max(self.at_rest, np.abs(self._gradient + self._hessian.sum(axis=1) / 2).sum() / 2) or 1.0
        self._budget = self._budget_rows()
        self._cuts: dict[tuple[int, int], None] = {}
        """The sample and the node of each row of the limits."""
        self._limits, self._range = (np.empty((0, model.size)), np.empty(0)), 1.0

    def _tightest_bounds(self) -> Floats:
        result, model = np.repeat([[-np.inf], [np.inf]], self.model.size, axis=1), self.model
        for part, columns in zip(self.task.controls, model.columns.T, strict=True):
            ends = part.ends_at(model.samples)
            np.maximum.at(result[0], columns, ends[0].max(axis=1))
            np.minimum.at(result[1], columns, ends[1].min(axis=1))
        return np.where(result[0] > result[1], result.mean(axis=0), result) if np.isfinite(result).all() else result

    def _finite(self, bounds: Floats, hessian: Floats, gradient: Floats) -> Floats:
        """An infinite bound comes with a Tikhonov term, and stands in as the magnitude of the free optimum."""
        if np.isfinite(bounds).all():
            return bounds
        free = np.abs(np.linalg.solve(hessian, gradient)) + np.abs(np.nan_to_num(bounds, posinf=0, neginf=0)).max(
            axis=0
        )
        sizes = np.array([2 * free[self._owners == each].max() or 1.0 for each in range(len(self.task.controls))])
        return np.where(np.isfinite(bounds), bounds, np.outer([-1, 1], sizes[self._owners]))

    def _budget_rows(self) -> tuple[scipy.sparse.csr_array, Floats]:
        task, model = self.task, self.model
        columns = model.columns[: None if task.budget is not None else 0]
        rows, amounts = np.repeat(np.arange(len(columns)), columns.shape[1]), task.totals * self._widths[columns]
        scale = np.abs(amounts).sum(axis=1).max(initial=0) or 1.0
        left = (
            values_at(task.budget or 0.0, model.samples[: len(columns)]).min(axis=1, initial=np.inf)
            - self._ends[0, columns] @ task.totals
        )
        for row in np.flatnonzero(left - np.minimum(amounts, 0).sum(axis=1) < -1e-9 * scale)[
            : np.isfinite(self._bounds).all() * 1
        ]:
            raise Infeasible(
                f"constraints.budget: at t = {model.times[row]:.6g} it is below what the controls' lower bounds need. "
                "Raise it, or lower them."
            )
        return scipy.sparse.csr_array(
            (amounts.ravel() / scale, (rows, columns.ravel())), (len(columns), model.size)
        ), left / scale

    def shares_of(self, values: Floats) -> Floats:
        return np.divide(
            np.clip(values, *self._bounds) - self._ends[0], self._widths, np.zeros_like(values), where=self._widths > 0
        )

    def resampled(self, schedule: Sequence[Rows]) -> Floats:
        pairs = zip(schedule, self.model.edges, strict=True)
        return self.shares_of(np.concatenate([rows.at(edges[:-1] + np.diff(edges) / 2) for rows, edges in pairs]))

    def values(self, shares: Floats) -> Floats:
        return np.clip(self._ends[0] + self._widths * shares, *self._bounds)

    def schedule(self, shares: Floats) -> list[Rows]:
        has_zero = (self._sparsity > 0) & (self._zero > 0) & (self._zero < 1)
        levels = np.where(
            [np.isfinite(self._bounds[0]), has_zero, np.isfinite(self._bounds[1])],
            [0 * self._zero, self._zero, 1 + 0 * self._zero],
            np.nan,
        )
        parts = (np.split(each, self.model.starts[1:-1], axis=-1) for each in (self.values(shares), self._ends, levels))
        return [
            Rows(edges, values, ends, own, self._plain)
            for edges, values, ends, own in zip(self.model.edges, *parts, strict=True)
        ]

    def objective(self, shares: Floats) -> float:
        smooth = self._value + shares @ (self._gradient + self._hessian @ shares / 2)
        return max(float(smooth + self._sparsity @ np.abs(self.values(shares))), 0.0)

    def cost(self, values: Floats) -> float:
        return float(self._tikhonov @ values**2 / 2 + self._sparsity @ np.abs(values))

    def solve(self, price: float, guess: Floats | None) -> Minimiser:
        """With a price on each swing across a range. The limits get rows where the guess or an iterate nears them."""
        if guess is not None:
            self._cut(guess, is_thorough=False)
        method, stage = InteriorPoint(self._hessian / self._scale, self._gradient / self._scale, self._kinks(price)), 0
        for _ in range(_MOST_CUTS):
            self.task.report(f"finding the schedule, on {self.model.size} rows")
            (shares, multipliers), is_last = method.solve(_STAGES[stage]), stage == len(_STAGES) - 1
            if is_last:
                self._refuse_if_broken(shares)
            if not self._cut(shares, is_last):
                method.add(self._kinks(price))
            elif is_last:
                self.steps += method.steps
                count = len(self._budget[1]) + len(self._limits[1])
                return Minimiser(shares, self.objective(shares), self._scale * multipliers[len(multipliers) - count :])
            else:
                stage += 1
        raise ConvergenceError(f"the schedule still passes the limits after {_MOST_CUTS} rounds of new rows")

    def _kinks(self, price: float) -> Kinks:
        identity, (has_lower, has_upper) = (
            scipy.sparse.eye_array(self.model.size, format="csr"),
            np.isfinite(self._bounds),
        )
        swings = (identity[1:] - identity[:-1])[(np.diff(self._owners) == 0) & (price > 0)]
        slopes = self._sparsity * self._widths / self._scale
        blocks = [
            (-identity[has_lower], 0.0, 0.0, _BOUND),
            (identity[has_upper], 1.0, 0.0, _BOUND),
            (swings, 0.0, -price / self._scale, price / self._scale),
            (identity[slopes > 0], self._zero[slopes > 0], -slopes[slopes > 0], slopes[slopes > 0]),
            (*self._budget, 0.0, _BOUND),
            (*self._limits, 0.0, _LIMIT),
        ]
        columns = (
            np.concatenate([np.broadcast_to(each[side], each[0].shape[0]) for each in blocks]) for side in (1, 2, 3)
        )
        return Kinks(scipy.sparse.vstack([each[0] for each in blocks[:-1]], "csr"), self._limits[0], *columns)

    def _refuse_if_broken(self, shares: Floats) -> None:
        excess = self._limits[0] @ shares - self._limits[1]
        if self.task.spots and excess.max(initial=0) > LIMIT_TOLERANCE / 2:
            sample, node = list(self._cuts)[excess.argmax()]
            name, point = self.task.spots.describe(node)
            raise Infeasible(
                f"{name}: no schedule keeps it. The best one still passes it by {excess.max() * self._range:.3g}, at "
                f"{format_point(point)} and t = {self.model.samples.ravel()[sample]:.6g}. Widen the limit, or the "
                "controls' bounds."
            )

    def excess(self, shares: Floats, is_thorough: bool = True) -> tuple[Floats, Ints, Floats]:
        """Of the limits, over the state's range, by interval, sample and group; its nodes; and the coordinates."""
        spots, coordinates = self.task.spots, self.model.coordinates(self.values(shares))
        if spots is None:
            return np.full((*coordinates.shape[:2], 1), -1.0), np.empty(0, int), coordinates
        if not self._cuts:
            self._range = spots.scale(coordinates[np.linspace(0, len(coordinates) - 1, 8).astype(int), -1])
        excess, nodes = spots.worst(
            coordinates.reshape(-1, coordinates.shape[2]), self.model.samples.ravel(), is_thorough
        )
        return (
            excess.reshape(*coordinates.shape[:2], -1) / self._range,
            nodes.reshape(*coordinates.shape[:2], -1),
            coordinates,
        )

    def _cut(self, shares: Floats, is_thorough: bool) -> bool:
        """Whether no rows had to be added: at the ends of intervals, and where a peak lies within."""
        if self.task.spots is None:
            return True
        excess, nodes, coordinates = self.excess(shares, is_thorough)
        if excess.max() <= LIMIT_TOLERANCE / 2 and (self._cuts or is_thorough):
            return True
        is_wanted = (excess == excess.max(axis=1, keepdims=True)) & (excess > 0)
        is_wanted[:, -1] = excess[:, -1] > (-_NEAR if not self._cuts else 0)
        is_wanted[1:, 0] &= excess[1:, 0] > excess[:-1, -1] + LIMIT_TOLERANCE / 10
        intervals, substeps, _ = np.nonzero(is_wanted)
        pairs = zip(((SUBSTEPS + 1) * intervals + substeps).tolist(), nodes[is_wanted].tolist(), strict=True)
        if not (new := dict.fromkeys(each for each in pairs if each not in self._cuts)):
            return True
        samples, numbers = np.array(list(new), int).reshape(-1, 2).T
        distinct, inverse = np.unique(numbers, return_inverse=True)
        rows, allowances = (each[inverse] for each in self.task.spots.rows(distinct))
        extended = np.hstack(
            [
                coordinates.reshape(-1, coordinates.shape[2])[samples],
                self.task.limit_shares.shares(self.model.samples.ravel()[samples]),
            ]
        )
        slopes = self.model.derivatives(samples, rows) * self._widths / self._range
        offsets = slopes @ shares - (np.sum(rows * extended, axis=1) - allowances) / self._range + LIMIT_TOLERANCE / 10
        self._cuts |= new
        self._limits = np.vstack([self._limits[0], slopes]), np.append(self._limits[1], offsets)
        return False

    def peaks(self, shares: Floats) -> Floats:
        """The times between the samples at which a parabola through three of them passes a limit."""
        excess, samples = np.maximum(self.excess(shares)[0], -1), self.model.samples
        slopes, bends = (excess[:, 2:] - excess[:, :-2]) / 2, np.diff(excess, 2, axis=1)
        shifts = np.divide(-slopes, bends, np.full_like(bends, 2.0), where=bends < 0)
        is_peak = (np.abs(shifts) < 1) & (excess[:, 1:-1] + slopes * shifts / 2 > 2 * LIMIT_TOLERANCE)
        return (samples[:, 1:-1, None] + shifts * np.diff(samples)[:, :1, None])[is_peak]

    def lower_bound(self, found: Minimiser) -> float:
        """On the optimum: the least of the Lagrangian's tangent in the tracking, with the costs as they are."""
        shares, values = found.shares, self._ends[0] + self._widths * found.shares
        prices, multipliers = np.split(found.multipliers, [len(self._budget[1])])
        rows, offsets = (each[: len(multipliers)] for each in self._limits)
        slopes = self._gradient + self._hessian @ shares + prices @ self._budget[0] + multipliers @ rows
        slopes = (
            np.divide(slopes, self._widths, np.zeros_like(slopes), where=self._widths > 0) - self._tikhonov * values
        )
        pull = -np.sign(slopes) * np.maximum(np.abs(slopes) - self._sparsity, 0)
        best = np.clip(np.divide(pull, self._tikhonov, np.sign(pull) * 1e300, where=self._tikhonov > 0), *self._bounds)
        penalties = prices @ (self._budget[0] @ shares - self._budget[1]) + multipliers @ (rows @ shares - offsets)
        return float(found.objective + penalties + slopes @ (best - values) + self.cost(best) - self.cost(values))

    def calm(self, shares: Floats) -> list[Bools]:
        """For each control, the rows in and after which no constraint is near."""
        is_tense = self.excess(shares)[0].max(axis=(1, 2)) > -100 * LIMIT_TOLERANCE
        if len(self._budget[1]):
            is_tense |= self._budget[0] @ shares - self._budget[1] > -100 * LIMIT_TOLERANCE
        is_tense[:-1] |= is_tense[1:]
        return np.split(
            np.bincount(self.model.columns[is_tense].ravel(), minlength=self.model.size) == 0, self.model.starts[1:-1]
        )

    def keeps_constraints(self, shares: Floats) -> bool:
        overspent = (self._budget[0] @ shares - self._budget[1]).max(initial=0)
        return bool(self.excess(shares)[0].max() <= LIMIT_TOLERANCE and overspent <= BUDGET_TOLERANCE / 10)

    def impulses(self, found: Minimiser) -> tuple[Floats, Ints, Floats]:
        """The times, the nodes and the multipliers of the limits."""
        multipliers = found.multipliers[len(self._budget[1]) :]
        samples, nodes = np.array(list(self._cuts), int).reshape(-1, 2)[: len(multipliers)].T
        return self.model.samples.ravel()[samples], nodes, multipliers / self._range
