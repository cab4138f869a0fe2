"""The objective and the limits of a reduced model, as functions of a schedule's values on given rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats, Ints
from .._data.separation import Separation
from .._data.signals import Formula, merged
from .._problem.controls.uniform import UniformControl
from .._problem.horizon import Horizon
from . import instants
from .aims import Misfit
from .hot_spots import HotSpots
from .instants import SUBSTEPS
from .propagation import Propagator


@dataclass(frozen=True)
class Task:
    """All that the search for a schedule knows. Settings are in the units in which the problem states them."""

    horizon: Horizon
    system: Propagator
    data: Separation
    misfit: Misfit
    grid: Floats
    """It resolves the data."""
    controls: Sequence[UniformControl]
    costs: Floats
    """The weights of ½ u² and of |u|, as two rows."""
    totals: Floats
    """What the setting 1 takes of the budget."""
    budget: float | Formula | None
    limit_shares: Separation
    spots: HotSpots | None
    slack: float
    report: Callable[[str], None]


class Condensed:
    """Each control has its own rows. Their values, one control after the other, are the unknowns."""

    def __init__(self, task: Task, edges: Sequence[Floats]) -> None:
        self.task, self.edges, end = task, edges, edges[0][-1]
        self.times = merged(end, *edges, task.grid)
        self.samples, self._weights = instants.samples(self.times), instants.weights(self.times, task.horizon.is_at_end)
        self.starts = np.cumsum([0, *(len(each) - 1 for each in edges)])
        self.columns: Ints = (
            np.column_stack([np.searchsorted(each, self.samples[:, 2]) - 1 for each in edges]) + self.starts[:-1]
        )
        """For each interval, the unknown of each control."""
        self.size, self._shares = int(self.starts[-1]), task.data.shares(self.samples)
        self._steps = [task.system.step(each) for each in np.diff(self.times).tolist()]

    def coordinates(self, values: Floats) -> Floats:
        """At the samples."""
        settings = np.repeat(values[self.columns][:, None], SUBSTEPS + 1, axis=1)
        states = self.task.system.march(self.times, np.concatenate([self._shares, settings], axis=2))
        return np.concatenate([states, self._shares], axis=2)

    def tracking(self, coordinates: Floats) -> float:
        return float(np.vdot(self._weights, self.task.misfit(coordinates, self.samples)[0]))

    def quadratic(self) -> tuple[Floats, Floats, float]:
        """The tracking's Hessian, gradient and value at zero: by a sweep backwards, and one forwards."""
        misfit, size, count = self.task.misfit, len(self.task.system.start), len(self.edges)
        values, slopes = misfit(self.coordinates(np.zeros(self.size)), self.samples)
        shares, grams = (
            misfit.weights.shares(self.samples) * self._weights[:, :, None],
            misfit.grams[:, :size, :size].copy(),
        )
        ahead, adjoint, couplings = np.zeros((size, size)), np.zeros(size), []
        hessian, gradient = np.zeros((self.size, self.size)), np.zeros(self.size)
        for number in range(len(self._steps) - 1, -1, -1):
            step, columns, mixed, own = (
                self._steps[number],
                self.columns[number],
                np.zeros((size, count)),
                np.zeros((count, count)),
            )
            gains = step.gains[0][:, -count:]
            for sample in range(SUBSTEPS, -1, -1):
                if weight := self._weights[number, sample]:
                    ahead += sum(share * each for share, each in zip(shares[number, sample], grams, strict=True))
                    adjoint += weight * slopes[number, sample, :size]
                if sample:
                    pushed = ahead @ gains
                    own += gains.T @ (pushed + mixed) + mixed.T @ gains
                    gradient[columns] += adjoint @ gains
                    mixed, ahead, adjoint = (
                        step.backward(pushed + mixed),
                        step.backward(step.backward(ahead).T),
                        step.backward(adjoint),
                    )
            hessian[np.ix_(columns, columns)] += own / 2
            couplings.append(mixed.T)
        sensitivities = np.zeros((size, self.size))
        for number, coupling in enumerate(couplings[::-1]):
            hessian[self.columns[number]] += coupling @ sensitivities
            sensitivities = self._advanced(number, sensitivities)
        return hessian + hessian.T, gradient, float(np.vdot(self._weights, values))

    def derivatives(self, samples: Ints, rows: Floats) -> Floats:
        """By the unknowns, of some linear functions of the state, each at one of the samples in their flat order."""
        size, (intervals, substeps) = len(self.task.system.start), np.divmod(samples, SUBSTEPS + 1)
        result, sensitivities = np.zeros((len(rows), self.size)), np.zeros((size, self.size))
        for number in range(intervals.max(initial=-1) + 1):
            own = np.flatnonzero(intervals == number)
            for substep in np.unique(substeps[own]).tolist():
                chosen = own[substeps[own] == substep]
                carried, gains = self._composed(number, substep, rows[chosen, :size].T)
                result[chosen] = carried.T @ sensitivities
                result[np.ix_(chosen, self.columns[number])] += gains
            sensitivities = self._advanced(number, sensitivities)
        return result

    def _composed(self, number: int, substeps: int, covectors: Floats) -> tuple[Floats, Floats]:
        """Some functions of the state after so many substeps, by that before them and by the settings."""
        step, gains = self._steps[number], np.zeros((covectors.shape[1], len(self.edges)))
        for _ in range(substeps):
            gains += covectors.T @ step.gains[0][:, -len(self.edges) :]
            covectors = step.backward(covectors)
        return covectors, gains

    def _advanced(self, number: int, sensitivities: Floats) -> Floats:
        step, pushed = self._steps[number], np.zeros((len(sensitivities), len(self.edges)))
        for _ in range(SUBSTEPS):
            pushed = step.forward(pushed) + step.gains[0][:, -len(self.edges) :]
        power = step.decay**SUBSTEPS if step.decay.ndim == 1 else np.linalg.matrix_power(step.decay, SUBSTEPS)
        result = step._replace(decay=power).forward(sensitivities)
        result[:, self.columns[number]] += pushed
        return result
