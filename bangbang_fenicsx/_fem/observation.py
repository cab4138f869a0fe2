"""What the solvers, the estimates and the output see of a term of the objective."""

from collections.abc import Sequence
from typing import Any, Protocol

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats
from .residuals import Sides
from .space import Space


class Observation(Protocol):
    """A term ½‖state - target‖² on one mesh, with a norm of its own. All methods are collective."""

    def add_mass(self, matrix: PETSc.Mat) -> None:
        """Its share of M."""

    def load(self) -> Floats:
        """Its share of t, where the gradient is M y - t."""

    def value(self, state: Floats) -> float: ...

    def gradient(self, state: Floats) -> Floats:
        """Without a matrix."""

    def add_residuals(self, state: Floats, sides: Sides) -> None:
        """Its share of the adjoint's right side."""

    def enriched(self, space: Space, noticeable: Floats) -> "Observation":
        """The same for elements of one degree more. A remainder below `noticeable` for its cell may stay."""

    def write_target(self, target: Floats) -> None:
        """At the nodes that it has a value for."""

    def facts(self, state: Floats) -> dict[str, Any]:
        """What the summary says of it."""


def deviation(space: Space, observations: Sequence[Observation], state: Floats) -> Floats:
    """State minus target at the nodes; NaN where no target is tracked, or where it is not finite. Collective."""
    target = np.full(space.size, np.nan)
    for observation in observations:
        observation.write_target(target)
    return state - np.where(np.isfinite(target), target, np.nan)
