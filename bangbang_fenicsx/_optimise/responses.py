"""How state and adjoint respond to residuals, to the uniform controls' settings, and to the budget's multiplier."""

from functools import cached_property, partial

import numpy as np

from .._base.arrays import Floats
from .._forward.response import Response, SteadyResponse
from .._linalg.krylov import ROUGH
from .._linalg.matrices import Blocks
from .system import System

_COLUMN_RTOL = 1e-7
"""For the responses to the few unknowns. Their matrix is ill-conditioned, so it needs more digits than a step."""
_FEW = 6
"""Up to so many settings, a solve for each costs no more than a search for the directions that matter."""


class Coupled:
    """With pointwise controls, each direction in which the settings move takes a solve of the block system.

    Of many settings, only the directions that a step takes are solved for. Multigrid's coarsest level stands in for
    the others.
    """

    precision = 1e-8

    def __init__(self, system: System) -> None:
        self._system, self._block = system, system.block_solver()
        self.close, self.apply_derivative = self._block.close, self._block.apply_derivative
        self.solve, self.stiffen = self._block.solve, self._block.stiffen

    def set_derivative(self, blocks: Blocks) -> None:
        self._block.set_derivative(blocks)
        for name in ("budget_response", "_coarse_curvature"):
            self.__dict__.pop(name, None)
        self._directions = np.empty((0, len(self._system.controls.uniform)))
        """Orthonormal rows."""
        self._responses: list[Floats] = []

    def gradient(self, adjoint: Floats, change: Floats) -> Floats:
        return self._system.controls.integrals(adjoint + change)

    def curvature(self) -> Floats:
        """Exact in the known directions, by the block form of the BFGS update."""
        known, count = self._directions.shape
        if not known and (count <= _FEW or self._block.is_direct):
            for unit in np.eye(count):
                self._add(unit)
        directions = self._directions
        images = np.reshape([self._system.controls.integrals(each[1]) for each in self._responses], directions.shape)
        if len(directions) == count:
            return directions.T @ images
        coarse = self._coarse_curvature
        return coarse - _projected(directions, directions @ coarse) + _projected(directions, images)

    def learns_from(self, changes: Floats, rtol: float) -> bool:
        """Whether these changes of the settings lead in a new direction, which is known from now on."""
        new = changes
        for _ in range(2):  # once more, for the round-off
            new = new - self._directions.T @ (self._directions @ new)
        if is_new := bool(np.linalg.norm(new) > rtol * np.linalg.norm(changes)):
            self._add(new / np.linalg.norm(new))
        return is_new

    def response(self, changes: Floats) -> Floats:
        terms = zip(self._directions @ changes, self._responses, strict=True)
        return sum((share * each for share, each in terms), np.zeros((2, self._system.space.size)))

    def _add(self, direction: Floats) -> None:
        load = self._load(direction)
        self._responses.append(np.stack(self.solve(load, np.zeros_like(load), _COLUMN_RTOL)))
        self._directions = np.vstack([self._directions, direction])

    def _load(self, settings: Floats) -> Floats:
        return np.asarray(self._system.controls.unit_loads.T @ settings * self._system.free)

    @cached_property
    def _coarse_curvature(self) -> Floats:
        return self._block.coarse_products(map(self._load, np.eye(self._directions.shape[1])))

    @cached_property
    def budget_response(self) -> Floats:
        """It is solved for δq, since on a steep ramp δp cancels the multiplier almost wholly."""
        system, ones = self._system, self._system.free.astype(float)
        sides = -self.apply_derivative(1 - ones), system.forward.apply_adjoint(ones) * ones
        trial_state, gradient = self.solve(*sides, ROUGH / 10)
        return np.stack([trial_state, gradient - ones])


class Triangular:
    """With uniform controls alone, S vanishes, and the states of their unit settings serve all steps."""

    precision = 1e-12

    def __init__(self, system: System) -> None:
        self._system = system
        self._response: Response = SteadyResponse(system.forward)
        self._gram = self._response.gram(system.weigh)
        self._diagonal: Floats | None = None
        self._side = np.zeros(system.space.size)

    def close(self) -> None:
        """It holds only arrays."""

    def set_derivative(self, blocks: Blocks) -> None:
        """There is none."""

    def stiffen(self, diagonal: Floats) -> None:
        self._diagonal = diagonal

    def apply_derivative(self, vector: Floats) -> Floats:
        return np.zeros_like(vector)

    def solve(self, state_side: Floats, adjoint_side: Floats, rtol: float) -> tuple[Floats, Floats]:
        """The adjoint's change is left to `response`, since its two parts cancel."""
        change = self._system.forward.solve(state_side, _COLUMN_RTOL)
        self._side = adjoint_side + self._weigh(change)
        return change, np.zeros_like(change)

    def gradient(self, adjoint: Floats, change: Floats) -> Floats:
        """From the states, so that a change of settings that the objective cannot see has no gradient at all."""
        return self._response.transposed(self._system.forward.apply_adjoint(adjoint) + self._side)

    def curvature(self) -> Floats:
        if self._diagonal is None:
            return self._gram
        return self._gram + self._response.gram(partial(np.multiply, self._diagonal))

    def learns_from(self, changes: Floats, rtol: float) -> bool:
        return False

    def response(self, changes: Floats) -> Floats:
        change = self._response.apply(changes)
        return np.stack([change, self._system.forward.solve_adjoint(self._side + self._weigh(change), _COLUMN_RTOL)])

    @property
    def budget_response(self) -> Floats:
        return np.zeros((2, self._system.space.size))

    def _weigh(self, vector: Floats) -> Floats:
        return self._system.weigh(vector) + (0 if self._diagonal is None else self._diagonal * vector)


def _projected(directions: Floats, images: Floats) -> Floats:
    """H D (Dᵀ H D)⁻¹ Dᵀ H, from the rows of D and of H D. Only what leaves their span is divided by."""
    inner = images @ directions.T
    outside = images - inner @ directions
    inverse = np.linalg.pinv((inner + inner.T) / 2, _COLUMN_RTOL, hermitian=True)
    return directions.T @ images + outside.T @ directions + outside.T @ inverse @ outside
