"""The objective as a function of one control's shape, on a mesh that stays as it is during a search."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._adapt.facts import describe_observations
from .._base.arrays import Bools, Floats, Ints
from .._base.parallel import add_up, largest, total
from .._cutting import reference
from .._cutting.law import ControlLaw
from .._data.drawings.charts import Chart
from .._data.projection import Shaped
from .._data.soup import Soup
from .._fem.control import Actuator
from .._fem.space import Space
from .._fem.support import level_quadrature
from .._forward.newton import first_trial, true_state
from .._forward.problem import ForwardProblem
from .._linalg.hierarchy import Hierarchy
from .._linalg.krylov import ROUGH, TIGHT
from .._optimise.system import System
from .._problem.model import Model
from . import quadratic
from .rasters import Raster

DEGREE = 2
"""A good layout deviates by a thousandth of the state, which linear elements would need a vast mesh to see."""
_INSIDE = 2e-6
"""The search stays this share inside the budget and the limits, so that another mesh still finds them kept."""
_BUDGET_WEIGHT = 20.0
"""The budget is one row beside many limits, so its excess counts as this multiple of the rise that it makes."""
_MOST_LINEARISATIONS = 8
_MOST_FACTORED = 400_000
"""Beyond this many unknowns, the factors of a thick part would need many gigabytes."""


class Score(NamedTuple):
    """Of a layout. The less is the better."""

    miss: float
    """By how much it passes a limit; or the budget, in terms of the state."""
    objective: float
    rms_deviation: float


@dataclass(frozen=True)
class Fit:
    """The best settings of some shapes, and of the problem's uniform controls after them."""

    values: Floats
    others: Floats
    score: Score
    measures: Floats
    """Of the shapes."""
    ends: Floats
    """The least and the greatest setting that each may take."""


class Heater:
    """It holds one load, its centre, and knows the objective near that. All methods are collective.

    The limits and the budget enter as an augmented Lagrangian. Other controls that are not uniform keep their optimum.
    """

    def __init__(self, model: Model, number: int, optimum: Mapping[str, Soup], report: Callable[[str], None]) -> None:
        self._number, self._optimum, self._report, self._comm = number, optimum, report, model.mesh.comm
        self._assemble(model)

    def remesh(self, model: Model) -> None:
        """Go on with the same model on another mesh. Pixels must be chosen anew."""
        self.close()
        self._assemble(model)

    def _assemble(self, model: Model) -> None:
        space, optimum = Space(model.mesh, DEGREE), self._optimum
        self._hierarchy = Hierarchy(space.comm, space.dim, is_direct=space.index_map.size_global <= _MOST_FACTORED)
        self._forward = ForwardProblem(model, space, level_quadrature(model.mesh, DEGREE))
        self._forward.prepare(self._hierarchy, None)
        self._system, actuators = System(self._forward), self._forward.controls.actuators
        self._own = actuators[self._number]
        self.law: ControlLaw = self._own.law
        self.others = [each for each in actuators if each.is_uniform and each is not self._own]
        self._other_loads = np.reshape([each.unit_load() for each in self.others], (-1, space.size))
        self._other_measures = add_up(space.comm, [each.support.patch.measures.sum() for each in self.others])
        kept = (each for each in actuators if not each.is_uniform and each is not self._own)
        self._fixed = sum((_load_of(each, optimum[each.name]) for each in kept), np.zeros(space.size))
        self._load, self._state = np.zeros(space.size), np.zeros(space.size)
        self._begin()

    def _begin(self) -> None:
        forward, system, constraints = self._forward, self._system, self._system.constraints
        if forward.model.is_linear:
            self._state = forward.state(self._load, forward.boundary_values, TIGHT)
        else:
            self._state = first_trial(forward).state
            self._load = -forward.nonlinear_residual(self._load, self._state)
        ones, unit = np.ones(forward.space.size), self._own.unit_load()
        self._weight = system.inner(ones * forward.free, ones * forward.free)
        """That of a squared deviation. The penalty gives it to each limit."""
        rise = forward.solve(unit / total(self._comm, unit), ROUGH)
        self._rise = _BUDGET_WEIGHT * math.sqrt(system.inner(rise, rise) / self._weight) or 1.0
        """It turns an excess of the budget into one of the state."""
        self._rows = len(constraints.nodes) + (constraints.has_budget and not self._comm.rank)
        self._multipliers, self._caution = np.zeros(self._rows), 0.0

    def close(self) -> None:
        self._system.close()
        self._forward.close()
        self._hierarchy.destroy()

    def say(self, message: str) -> None:
        """It raises `Interrupted` after a signal."""
        self._report(message)

    @property
    def is_constrained(self) -> bool:
        return self._system.constraints.has_budget or self._system.constraints.has_limits

    def simplices(self, are_distinct: bool) -> list[Floats]:
        """The corners of the place's, for each rank. An interface has each twice, unless they `are_distinct`."""
        patch = self._own.support.patch
        return self._comm.allgather((patch[patch.is_first_side] if are_distinct else patch).corners())

    def use_pixels(self, chart: Chart, raster: Raster) -> Floats:
        """From now on, images are those of this raster. It returns the measure of each pixel."""
        support, patch = self._own.support, self._own.support.patch
        rows, flat = chart.flatten(patch.corners())
        self._shape = raster.size, len(support.space.with_ghosts(self._state))
        blocks, (points, weights) = [], reference.quadrature(patch.dim, DEGREE)
        for parts, pixels in raster.overlaps(flat):
            own, inside = rows[parts.parent], points @ parts.corners
            rule = (patch.sizes[own] * parts.weight)[:, None] * weights
            rule = rule if patch.density is None else rule * np.einsum("nqv,nv->nq", inside, patch.density[own])
            moments = np.einsum("nq,nqi->ni", rule, reference.basis(DEGREE, inside))
            blocks.append(_entries(moments, pixels, support.dofs[own], self._shape))
        return self._use(blocks).reshape(raster.counts)

    def use_simplices(self, numbers: Sequence[Ints]) -> Floats:
        """The same, where each simplex of the place belongs to one pixel. Each rank has its array of `numbers`."""
        support, own = self._own.support, numbers[self._comm.rank]
        self._numbers = own
        self._shape = 1 + max(each.max(initial=0) for each in numbers), len(support.space.with_ghosts(self._state))
        moments = support.moments(np.ones(support.dofs.shape), support.patch.density)
        return self._use([_entries(moments, own, support.dofs, self._shape)])

    def _use(self, blocks: list[scipy.sparse.coo_array]) -> Floats:
        blocks = [scipy.sparse.coo_array(self._shape), *blocks]
        data, rows, columns = (
            np.concatenate([getattr(each, key) for each in blocks]) for key in ("data", "row", "col")
        )
        self._pixels = scipy.sparse.csr_array((data, (rows, columns)), self._shape)
        return add_up(self._comm, self._pixels.sum(axis=1))

    def amounts(self, values: Soup) -> Floats:
        """The integral over each of those pixels."""
        patch = self._own.support.patch
        own = self._own.support.moments(values.project(patch, DEGREE).coefficients, patch.density).sum(axis=1)
        return add_up(self._comm, np.bincount(self._numbers, own, self._shape[0]))

    def fit_shapes(self, zones: Sequence[Shaped], guess: Floats, others: Floats, is_fixed: bool) -> Fit:
        """With the exact load of each zone's indicator, and the result as the new centre.

        A further entry of the `guess` holds elsewhere.
        """
        support, patch = self._own.support, self._own.support.patch
        shares = [each.project(patch, DEGREE).coefficients for each in zones]
        loads = np.array(
            [support.weigh(each, patch.density) for each in [*shares, 1 - np.sum(shares, axis=0)][: len(guess)]]
        )
        ends = (
            [guess, guess]
            if is_fixed
            else np.transpose([self._ends(each @ support.mass.sum(axis=0)) for each in shares])
        )
        return self._fit(loads, np.array(ends), guess, others)

    def fit_labels(self, labels: Ints, guess: Floats, others: Floats) -> Fit:
        """The same for zones that consist of whole simplices."""
        zones = range(len(guess))
        loads = np.array([self._load_of(labels == each) for each in zones])
        return self._fit(
            loads, np.transpose([self._ends(labels[self._numbers] == each) for each in zones]), guess, others
        )

    def _ends(self, covers: Floats | Bools) -> tuple[float, float]:
        """The settings that keep the bounds on all simplices that a shape reaches into."""
        (lower, upper), is_met = self._own.bounds, covers > ROUGH
        low = self.law.lower if lower is None else largest(self._comm, lower[is_met], self.law.lower)
        high = self.law.upper if upper is None else -largest(self._comm, -upper[is_met], -self.law.upper)
        return low, high

    def _fit(self, loads: Floats, ends: Floats, guess: Floats, others: Floats) -> Fit:
        count, system, comm = len(loads), self._system, self._comm
        laws = [self.law] * count + [each.law for each in self.others]
        measures = np.append(add_up(comm, loads.sum(axis=1)), self._other_measures)
        loads = np.vstack([loads, self._other_loads])
        ends = np.hstack([ends, np.reshape([(law.lower, law.upper) for law in laws[count:]], (-1, 2)).T])
        is_void, ends = bool((ends[0] > ends[1]).any()), np.sort(ends, axis=0)
        point, is_free = np.clip(np.append(guess, others), *ends), ends[0] < ends[1]
        self._move(point @ loads + self._fixed)
        for _ in range(_MOST_LINEARISATIONS if is_free.any() and not (ends[0] == ends[1])[:count].all() else 0):
            before = system.tracking(self._state)
            point[is_free] += self._step(
                loads[is_free], *(each[..., is_free] for each in (point, ends, measures, np.array(laws)))
            )
            self._move((point := np.clip(point, *ends)) @ loads + self._fixed)
            if self._forward.model.is_linear or abs(system.tracking(self._state) - before) <= ROUGH * before:
                break
        cost = float(measures @ [law.cost(np.array(each)) for law, each in zip(laws, point, strict=True)])
        rms = describe_observations(system.observations, self._state)["rms_deviation"]
        score = Score(math.inf if is_void else self._miss(), system.tracking(self._state) + cost, rms)
        return Fit(point[:count], point[count:], score, measures[:count], ends[:, :count].T)

    def _step(self, loads: Floats, point: Floats, ends: Floats, measures: Floats, laws: np.ndarray) -> Floats:
        """To the best settings under the present tangent. Under sparsity, each keeps its sign."""
        system, comm = self._system, self._comm
        states = np.array([self._forward.solve(each, TIGHT) for each in loads])
        tikhonov, sparsity = measures * np.transpose([(law.tikhonov, law.sparsity) for law in laws])
        signs = np.where((point < 0) | (ends[1] <= 0), -1, 1)
        ends = np.where(sparsity > 0, signs * np.maximum(signs * ends, 0), ends)
        hessian = add_up(comm, [states @ system.weigh(each) for each in states]) + np.diag(tikhonov)
        gradient = add_up(comm, states @ self._gradient) + tikhonov * point + sparsity * signs
        changes = np.transpose([self._changes(*pair) for pair in zip(loads, states, strict=True)])
        rows, slacks = (comm.gather(each) for each in (changes, -self._excess))
        found = None
        if rows and slacks:
            found = quadratic.minimise(
                hessian, gradient, ends - point, np.vstack(rows), np.hstack(slacks), self._weight
            )
        step, multipliers, _ = comm.bcast(found)
        self._multipliers = multipliers[sum(comm.allgather(self._rows)[: comm.rank]) :][: self._rows]
        return step

    def _move(self, load: Floats) -> None:
        """The centre, to this load."""
        forward, system, constraints = self._forward, self._system, self._system.constraints
        self._state = self._state + forward.solve(load - self._load, TIGHT)
        if not forward.model.is_linear:
            self._state = true_state(forward, load, self._state)
            forward.linearise(self._state)
        self._load, self._value = load, system.tracking(self._state)
        self._gradient = system.adjoint_residual(self._state, np.zeros_like(load))
        spent = total(self._comm, load) - constraints.budget if constraints.has_budget else 0.0
        self._inside = _INSIDE * np.array([constraints.state_range(self._state), abs(constraints.budget)])
        margins = self._inside
        self._excess = np.append(margins[0] - constraints.slack(self._state), self._rise * (spent + margins[1]))[
            : self._rows
        ]

    def _miss(self) -> float:
        """Half of the way `_INSIDE` may be used."""
        count = len(self._system.constraints.nodes)
        allowed = np.append(np.full(count, self._inside[0]), self._rise * self._inside[1])[: self._rows] / 2
        return largest(self._comm, np.where(self._excess > allowed, self._excess, 0))

    def _changes(self, load: Floats, state: Floats) -> Floats:
        """Of this rank's constraints. Rank 0 holds the budget."""
        constraints = self._system.constraints
        spent = total(self._comm, load) if constraints.has_budget else 0.0
        return np.append(constraints.signs * state[constraints.nodes], self._rise * spent)[: self._rows]

    def _load_of(self, image: Floats) -> Floats:
        return self._forward.space.add_up(np.arange(self._shape[1]), image.ravel() @ self._pixels)

    def learn_multipliers(self, change: Floats) -> bool:
        """From what a change of the image leaves of the constraints. It returns whether they then hold."""
        if not self.is_constrained:
            return True
        load = self._load_of(change)
        excess = self._excess + self._changes(load, self._forward.solve(load, TIGHT))
        self._multipliers = np.maximum(self._multipliers + self._weight * (excess + self._caution), 0)
        return not largest(self._comm, excess)

    def aim_inside(self, margin: float) -> None:
        """The penalty nears the constraints from outside, so it aims that far within them."""
        self._caution = margin

    def merit(self, change: Floats) -> tuple[float, Floats]:
        """Without costs, after a change of the centre's image. And the gradient by that image."""
        system, constraints, load = self._system, self._system.constraints, self._load_of(change)
        state = self._forward.solve(load, TIGHT)
        weighed, multipliers, price = system.weigh(state), self._multipliers, 0.0
        value = state @ (self._gradient + weighed / 2)
        if self.is_constrained:
            excess = self._excess + self._caution + self._changes(load, state)
            multipliers = np.maximum(self._multipliers + self._weight * excess, 0)
            value += (multipliers @ multipliers - self._multipliers @ self._multipliers) / (2 * self._weight)
            price = self._rise * total(self._comm, multipliers[len(constraints.nodes) :])
        side = self._gradient + weighed + constraints.adjoint_load(multipliers[: len(constraints.nodes)])
        adjoint = self._forward.solve_adjoint(side, TIGHT) + price
        return self._value + total(self._comm, value), self._on_pixels(adjoint).reshape(change.shape)

    def curvature(self, change: Floats) -> Floats:
        """The objective's Hessian, times a change of the image."""
        state = self._forward.solve(self._load_of(change), TIGHT)
        return self._on_pixels(self._forward.solve_adjoint(self._system.weigh(state), TIGHT)).reshape(change.shape)

    def _on_pixels(self, vector: Floats) -> Floats:
        return add_up(self._comm, self._pixels @ self._forward.space.with_ghosts(vector))


def _load_of(actuator: Actuator, values: Soup) -> Floats:
    patch = actuator.support.patch
    return actuator.support.weigh(values.project(patch, DEGREE).coefficients, patch.density)


def _entries(moments: Floats, pixels: Ints, dofs: Ints, shape: tuple[int, int]) -> scipy.sparse.coo_array:
    rows = np.repeat(pixels, dofs.shape[1]).astype(np.int32)
    return scipy.sparse.csr_array((moments.ravel(), (rows, dofs.ravel().astype(np.int32))), shape).tocoo()
