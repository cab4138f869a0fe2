"""What a level is solved with."""

from typing import NamedTuple

from .._fem.observation import Observation
from .._forward.problem import ForwardProblem
from .._optimise.semilinear import make_system
from .._optimise.system import System


class Equations(NamedTuple):
    forward: ForwardProblem
    system: System | None
    """None in a simulation."""
    observations: list[Observation]

    @classmethod
    def of(cls, forward: ForwardProblem) -> "Equations":
        """Collective."""
        if forward.model.is_simulated:
            parts = forward.model.observations
            return cls(forward, None, [each.on(forward.space, forward.equation.quadrature) for each in parts])
        return cls(forward, system := make_system(forward), system.observations)

    def close(self) -> None:
        if self.system:
            self.system.close()
        self.forward.close()
