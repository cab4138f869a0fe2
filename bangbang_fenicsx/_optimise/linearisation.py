"""Newton's equations for all unknowns: K δy + S δq - Σ b δv = r, and Kᵀ δp - M δy - δλ = s, with q = p + μ.

The limits' multipliers λ are eliminated node by node, and the settings v and the budget's μ by a small dense problem.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import largest, total
from .._fem.constraints import Multipliers
from .._fem.control import Control
from .responses import Coupled, Triangular
from .settings import BudgetRow, SettingsProblem
from .system import System

_LEAST_SOFTNESS = 1e-4
"""Where no control answers to the multiplier, a step takes this share of the answer that is typical."""
_LIMITS_RTOL = 1e-5
"""The barrier's Hessian dominates the residual, and its first three digits say nothing of the rest."""


class Imbalance(NamedTuple):
    """What a step is to remove."""

    state: Floats
    adjoint: Floats
    """The residuals of the two equations."""
    gradient: Floats
    """Of the uniform controls, beside those of the point's own adjoint and multiplier."""
    excess: float
    """Over the budget."""
    push: Floats
    """The change of the limits' multipliers, if the state stayed as it is."""


class Direction(NamedTuple):
    trial_state: Floats
    adjoint: Floats
    settings: Floats
    """The new ones; all else are changes."""
    budget_multiplier: float
    limit_multipliers: Floats


class Linearisation:
    """It keeps what the steps on one mesh share. All methods are collective."""

    def __init__(self, system: System) -> None:
        self.system, self.controls, self.constraints = system, system.controls, system.constraints
        self._inner = Coupled(system) if len(system.controls.pointwise) else Triangular(system)
        self._has_barrier, self._barrier_hessian = False, np.empty(0)
        self._sensitivity = np.zeros(system.space.size)

    def close(self) -> None:
        self._inner.close()

    def set(self, control: Control, multipliers: Multipliers, factor: float = 1.0) -> None:
        """Linearise at a control, whose derivative is taken `factor` times."""
        blocks = control.derivative(factor)
        self._inner.set_derivative(blocks)
        if self.constraints.has_budget:
            self._sensitivity = self.system.space.add_up_all((dofs, each.sum(axis=2)) for dofs, each in blocks)
        had_barrier, self._has_barrier = self._has_barrier, multipliers.barrier > 0
        self._barrier_hessian = multipliers.limits / multipliers.slacks
        if self._has_barrier or had_barrier:
            self._inner.stiffen(self.constraints.at_nodes(self._barrier_hessian))

    def apply_derivative(self, vector: Floats) -> Floats:
        return self._inner.apply_derivative(vector)

    def excess(self, load: Floats, shift: Floats) -> float:
        """Over the budget, of a load whose switching function is then shifted."""
        if not self.constraints.has_budget:
            return 0.0
        return total(self.system.comm, load - self._sensitivity * shift) - self.constraints.budget

    def solve(
        self, imbalance: Imbalance, adjoint: Floats, settings: Floats, budget_multiplier: float, rtol: float
    ) -> Direction:
        """At the point with this adjoint, these settings and this multiplier."""
        constraints = self.constraints
        side = imbalance.adjoint + constraints.adjoint_load(imbalance.push)
        changes = self._inner.solve(imbalance.state, side, min(rtol, _LIMITS_RTOL) if self._has_barrier else rtol)
        direction = Direction(*changes, settings, 0.0, np.empty(0))
        if constraints.has_budget or len(settings):
            direction = self._with_border(direction, imbalance, adjoint, budget_multiplier, rtol)
        if not self._has_barrier:
            return direction
        rise = constraints.signs * direction.trial_state[constraints.nodes]
        return direction._replace(limit_multipliers=imbalance.push + self._barrier_hessian * rise)

    def _with_border(
        self, first: Direction, imbalance: Imbalance, adjoint: Floats, budget_multiplier: float, rtol: float
    ) -> Direction:
        space, inner, measures = self.system.space, self._inner, self.controls.extents
        gradient = (
            imbalance.gradient + budget_multiplier * self.controls.unit_totals + inner.gradient(adjoint, first.adjoint)
        )
        laws = [self.controls.actuators[number].law for number in self.controls.uniform]
        excess = imbalance.excess - space.dot(self._sensitivity, first.adjoint)
        shift, budget = np.zeros((2, space.size)), None
        if self.constraints.has_budget and (budget_multiplier or laws or excess > 0):
            shift = inner.budget_response
            typical = (largest(space.comm, np.abs(adjoint)) + budget_multiplier) or 1.0
            least = _LEAST_SOFTNESS * (abs(self.constraints.budget) + abs(imbalance.excess)) / typical or 1.0
            softness = space.dot(self._sensitivity, shift[1] + 1)
            softness = softness if softness > _LEAST_SOFTNESS * least else least
            budget = BudgetRow(excess, self.controls.integrals(shift[1] + 1), softness)
        while True:
            problem = SettingsProblem(laws, measures, first.settings, inner.curvature(), inner.precision)
            settings, moves, change = problem.solve_within(budget, gradient, budget_multiplier)
            if not inner.learns_from(moves, rtol):
                break
        trial_state, adjoint_change = inner.response(moves) + change * shift
        return Direction(
            first.trial_state + trial_state, first.adjoint + adjoint_change, settings, change, first.limit_multipliers
        )
