"""What one level of a run produces."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import largest
from .._fem.control import Control
from .._fem.space import Space
from .._optimise.iterate import Start
from .._optimise.limits import restored
from .._optimise.optimum import Optimum
from .._optimise.system import System
from .estimates.estimates import Estimates
from .facts import Facts
from .history import Row
from .indicators.residual import Indicators
from .marking.request import Level

if TYPE_CHECKING:
    from .._time.course import Course

_UNDETERMINED = "The control has no error estimate: on a singular set, very different controls give almost one state."


@dataclass(frozen=True)
class Certificate:
    """The dual point that proves a level's gap. The next level starts from it."""

    trial_state: Floats
    adjoint: Floats
    budget_multiplier: float
    limit_load: Floats
    """The multipliers of the budget, and of the state's limits at the nodes; those of a lower limit are negative."""
    barrier: float
    """That the limits ended with."""

    @classmethod
    def of(cls, optimum: Optimum) -> "Certificate":
        multipliers, constraints = optimum.multipliers, optimum.system.constraints
        return cls(
            optimum.trial_state,
            optimum.adjoint,
            multipliers.budget,
            constraints.adjoint_load(multipliers.limits),
            multipliers.barrier,
        )


@dataclass(frozen=True)
class Solution:
    """A solved level: all that output needs, and all that the run needs to go on."""

    state: Floats
    control: Control
    indicators: Indicators
    certificate: Certificate | None
    """None if the control was given, and not optimised."""
    deviation: Floats | None
    """State minus target at the nodes, and NaN where no target is tracked. Format 1 did not store it."""
    history: tuple[Row, ...]
    facts: Facts
    run: dict[str, Any]
    """What holds for all levels: the problem in words, the options and the versions."""
    stop_reason: str | None
    course: "Course | None" = None
    """Of a problem in time. Its state and control are then those at the end."""
    stored_as: int | None = None
    """The format version, if the level was loaded."""

    @property
    def space(self) -> Space:
        return self.control.space

    @property
    def adjoint(self) -> Floats:
        """That of no objective is zero."""
        return self.certificate.adjoint if self.certificate else np.zeros_like(self.state)

    @property
    def has_limits(self) -> bool:
        return self.facts.get("limit_violation") is not None

    def for_marking(self) -> Level:
        """Collective."""
        space = self.space
        return Level(space.mesh.mesh, space.function(self.state, "state"), space.function(self.adjoint, "adjoint"))

    def optimum(self, system: System) -> Optimum:
        """Collective."""
        certificate = self.certificate
        assert certificate is not None
        row, facts = self.history[-1], self.facts
        assert row.objective is not None
        assert row.gap is not None
        numbers = row.objective, row.gap, facts["gap_tolerance"], row.solver, row.iterations
        multipliers = replace(
            restored(system.constraints, self.state, certificate.limit_load, certificate.barrier),
            budget=certificate.budget_multiplier,
        )
        return Optimum(
            system, self.state, certificate.adjoint, self.control, *numbers, certificate.trial_state, multipliers
        )

    def with_estimates(self, estimates: Estimates, seconds: float) -> "Solution":
        """Collective."""
        row = replace(
            self.history[-1],
            seconds=seconds,
            estimate_control=estimates.control,
            estimate_state=estimates.state,
            estimate_objective=None if self.history[-1].objective is None else estimates.objective,
        )
        share, control, pointwise = None, self.control, self.control.controls.pointwise
        jumps = [-control.parts[number][1].least_jump() for number in pointwise]
        jump = -largest(self.space.comm, jumps, -math.inf)
        if jump == math.inf:  # it switches nowhere
            steps = [each for number in pointwise for each in control.parts[number][0].law.bands.jump if each > 0]
            jump = min(steps, default=math.inf)
        if estimates.control is not None and jump < math.inf:
            share = min(estimates.control / jump / sum(control.measures(pointwise).values()), 1.0)
        notes = [
            estimates.doubt,
            _UNDETERMINED if estimates.control is None and self.certificate and not self.course else None,
        ]
        facts = {"switched_wrongly": share and float(share), "estimate_notes": list(filter(None, notes))} | dict(
            estimates.more
        )
        return replace(self, history=(*self.history[:-1], row), facts=self.facts | facts, stored_as=None)

    def hand_on(self, carry: Callable[[Floats], Floats]) -> Start | None:
        """The start for the next mesh, to which `carry` takes a vector. Collective."""
        if (certificate := self.certificate) is None:
            return None
        row, tolerance = self.history[-1], self.facts["gap_tolerance"]
        gap, objective = row.gap or 0.0, row.objective or 0.0
        vectors = carry(certificate.trial_state), carry(certificate.adjoint), carry(self.control.switching)
        spent = gap / tolerance if tolerance else 0.0
        multiplier_density = carry(certificate.limit_load / self.space.lumped) if self.has_limits else np.empty(0)
        return Start(
            *vectors,
            self.control.weight,
            self.facts.get("slack_used", False),
            spent,
            self.control.settings,
            certificate.budget_multiplier,
            multiplier_density,
            self.facts.get("objective_at_rest", math.nan),
            gap > objective / 2,
            "barrier" in row.solver,
        )
