"""The map from a few settings to the state that is observed, as an operator with its transpose."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import add_up
from .._linalg.krylov import TIGHT
from .problem import ForwardProblem


class Response(Protocol):
    """Linear, from settings that all ranks share to a vector that is spread over them. All methods are collective."""

    def apply(self, settings: Floats) -> Floats: ...

    def transposed(self, vector: Floats) -> Floats: ...

    def gram(self, weigh: Callable[[Floats], Floats]) -> Floats:
        """Rᵀ W R, where `weigh` applies W."""


class SteadyResponse:
    """The state's change under the settings of the uniform controls. It keeps the state of each unit setting."""

    def __init__(self, forward: ForwardProblem) -> None:
        self._comm, loads = forward.comm, forward.controls.unit_loads
        self._states = np.array([forward.solve(loads.T @ unit, TIGHT) for unit in np.eye(loads.shape[0])])

    def apply(self, settings: Floats) -> Floats:
        return settings @ self._states

    def transposed(self, vector: Floats) -> Floats:
        return add_up(self._comm, self._states @ vector)

    def gram(self, weigh: Callable[[Floats], Floats]) -> Floats:
        return add_up(self._comm, [self._states @ weigh(state) for state in self._states])
