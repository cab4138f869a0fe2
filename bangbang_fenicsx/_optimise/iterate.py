"""One iterate of the dual problem, and the certificate that comes with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .._fem.constraints import Multipliers
from .._fem.control import Control
from .system import System

GAP_TOLERANCE = 1e-9
"""A level is certified once its gap is at most this share of the objective of the control at rest."""


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A proximal step: u = law(q) with `weight` added to the Tikhonov term, and q = p + memory."""

    weight: float = 0.0
    memory: Floats | float = 0.0
    kind: Callable[..., Control] = Control

    def control(self, system: System, gradient: Floats, settings: Floats | None = None) -> Control:
        """`gradient` is the adjoint, plus the budget's multiplier."""
        switching = gradient + self.memory if self.weight else gradient
        settings = system.controls.rest_settings if settings is None else settings
        return self.kind(system.controls, switching, self.weight, settings)


EXACT, NO_MULTIPLIERS = Smoothing(), Multipliers()


def around(system: System, switching: Floats, old_weight: float, weight: float) -> Smoothing:
    """The proximal step from the control that a switching function gave under an earlier weight."""
    return Smoothing(weight, -weight * system.controls.envelope.smoothed(old_weight)(switching))


def reduced_gradient(adjoint: Floats, multipliers: Multipliers) -> Floats:
    return adjoint + multipliers.budget if multipliers.budget else adjoint


@dataclass(frozen=True, eq=False)
class Iterate:
    """A trial state `trial_state`, its adjoint, the control that follows, and that control's true state."""

    system: System
    trial_state: Floats
    adjoint: Floats
    control: Control
    state: Floats
    multipliers: Multipliers = NO_MULTIPLIERS

    @cached_property
    def residual(self) -> float:
        """‖dual - state‖, the norm of the dual function's gradient."""
        difference = self.trial_state - self.state
        return math.sqrt(abs(self.system.inner(difference, difference)))

    @cached_property
    def complementarity(self) -> float:
        gradient, constraints = reduced_gradient(self.adjoint, self.multipliers), self.system.constraints
        result = self.control.complementarity(gradient) + self.control.settings_complementarity(gradient)
        return result + constraints.slackness(self.control, self.state, self.multipliers)

    @cached_property
    def is_admissible(self) -> bool:
        return self.system.constraints.are_kept(self.control, self.state)

    @property
    def mismatch(self) -> float:
        """The part of the gap that is cheap to compute."""
        return 0.5 * self.residual**2

    @property
    def gap(self) -> float:
        """An upper bound on J(control) - J*, where J* is the optimum on this mesh."""
        return max(self.complementarity + self.mismatch, 0.0)

    @cached_property
    def objective(self) -> float:
        return self.system.tracking(self.state) + self.control.cost

    @property
    def weight(self) -> float:
        """What the control's law adds to the problem's Tikhonov weight."""
        return self.control.weight

    def with_zero_adjoint(self) -> "Iterate":
        """Where the target is within reach everywhere, this is the better dual point."""
        trial_state = np.where(self.system.seen, self.system.nearest_state, self.state)
        return replace(self, trial_state=trial_state, adjoint=np.zeros_like(trial_state), multipliers=NO_MULTIPLIERS)

    def with_dual_point(self, other: "Iterate") -> "Iterate":
        """The same control, with the lower bound on J* that another iterate gives."""
        return replace(self, trial_state=other.trial_state, adjoint=other.adjoint, multipliers=other.multipliers)


def evaluate(
    system: System, trial_state: Floats, adjoint_guess: Floats, rtol: float, smoothing: Smoothing = EXACT
) -> Iterate:
    return respond(system, trial_state, system.adjoint(trial_state, adjoint_guess, rtol), rtol, smoothing)


def respond(system: System, trial_state: Floats, adjoint: Floats, rtol: float, smoothing: Smoothing) -> Iterate:
    """The iterate of a trial state whose adjoint is known."""
    control = smoothing.control(system, adjoint)
    state = system.forward.state(control.load, trial_state, rtol)
    return Iterate(system, np.where(system.seen, trial_state, state), adjoint, control, state)


@dataclass(frozen=True)
class Start:
    """What the mesh before hands on."""

    trial_state: Floats
    adjoint: Floats
    switching: Floats
    weight: float
    """What proximal steps added to the Tikhonov term of the control's law; 0 if the exact law held."""
    is_smooth: bool
    """Whether that weight is a plain Tikhonov one, which the slack allowed."""
    spent: float
    """Its gap, as a share of the one allowed."""
    settings: Floats
    budget_multiplier: float
    multiplier_density: Floats
    """The limits' multipliers for each unit of volume; negative at a lower limit."""
    objective_at_rest: float = math.nan
    is_within_reach: bool = False
    """Whether its gap could not tell J* from zero."""
    is_soft: bool = False
    """Whether it took the barrier for the control's bound."""

    @classmethod
    def of(cls, iterate: Iterate, is_smooth: bool = False, spent: float = 0.0) -> "Start":
        """For another solve on the same mesh."""
        system, control, multipliers = iterate.system, iterate.control, iterate.multipliers
        density = system.constraints.adjoint_load(multipliers.limits) / system.space.lumped
        vectors = iterate.trial_state, iterate.adjoint, control.switching
        return cls(*vectors, control.weight, is_smooth, spent, control.settings, multipliers.budget, density)

    def on(self, system: System) -> Floats:
        return np.where(system.free, self.trial_state, system.forward.boundary_values)


@dataclass
class Progress:
    """The goal of a level's solve, and how far it has come."""

    gap_goal: float
    residual_goal: float
    """What the level's accuracy asks for. Round-off may put it out of reach, and that is no failure."""
    report: Callable[[str], None]
    is_goal_open: bool = False
    """Whether the control at rest breaks a constraint, so that J* may exceed its objective."""
    objective_at_rest: float = math.nan
    mesh_error: float = 0.0
    """½‖δy‖² of the change in a smooth control's state since the last mesh, where the target is within reach.
    A lower J would only fit the mesh's own error, with a speckled control."""
    steps: int = 0
    best_gap: float = math.inf
    methods: list[str] = field(default_factory=list)
    is_smooth: bool = False
    """Whether the control has used the slack."""

    def allowed(self, objective: float, slack: float) -> float:
        """The gap of a smooth control. Up to it, J ≤ (1 + slack) J* is certain, or J* is below the mesh's error."""
        return max(self.gap_goal, objective * slack / (1 + slack), self.mesh_error - objective)

    def certifies(self, iterate: Iterate) -> bool:
        self.best_gap = min(self.best_gap, iterate.gap)
        return iterate.gap <= self.gap_goal and iterate.is_admissible

    def is_done(self, iterate: Iterate) -> bool:
        return self.certifies(iterate) and iterate.residual <= self.residual_goal

    def count(self, method: str, residual: float) -> None:
        self.steps += 1
        if method not in self.methods:
            self.methods.append(method)
        self.report(f"{method} step {self.steps}, residual {residual:.1e}")


def is_arbitrary(iterate: Iterate, progress: Progress) -> bool:
    """Whether a bang-bang control meets the target. Then many others do, and the proximal steps find a small one."""
    return len(iterate.system.controls.pointwise) > 0 and not iterate.weight and iterate.objective <= progress.gap_goal
