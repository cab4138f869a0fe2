"""A linear problem in a rational Krylov space of K + σ C, which grows until the step responses no longer change.

In that space time is exact, and it is the mesh's own solution to within the tolerance.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import add_up
from .dynamics import Dynamics, Shifted
from .instants import SUBSTEPS
from .propagation import Propagator

SHIFT = 32.0
"""σ times the length of the run."""
_DEPENDENT = 1e-8
"""A vector with a smaller share outside the space adds nothing to it."""
_MOST_VECTORS = 600
_CHECKED = 2.0 ** np.arange(-9, 1)
"""The shares of the run at which the responses are compared."""


class Reduction:
    """The state is `basis` under the coordinates: the small system's state, and the shares of the data's snapshots.

    That system's inputs are those shares, and the settings. The constructor is collective.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        solve: Shifted,
        initial: Floats,
        duration: float,
        tolerance: float,
        report: Callable[[str], None],
    ) -> None:
        self._dynamics, self._comm, self.initial = dynamics, dynamics.comm, initial
        held = dynamics.boundary_values
        self._forces = np.vstack(
            [
                [load - dynamics.conduct(each) for load, each in zip(dynamics.loads, held, strict=True)],
                dynamics.unit_loads,
            ]
        )
        self._stored = np.array([dynamics.store(each) for each in (*held, initial)])
        self._vectors, self._size, self._matrix = np.empty((64, dynamics.space.size)), 0, np.empty((0, 0))
        block, before = [initial * dynamics.free, *solve.each([*self._forces, *self._stored[:-1]])], np.empty((0, 0, 0))
        self.error = 0.0
        """The last change of a response, over its size."""
        while block := [each for each in block if self._add(each)]:
            report(f"reducing the model, to {self._size} vectors so far")
            self._project()
            responses = self._responses(duration)
            change = responses - (
                np.pad(before, ((0, 0), (0, self._size - before.shape[1]), (0, 0))) if before.size else 0
            )
            sizes = [np.linalg.norm(each, axis=1).max(axis=0) for each in (change, responses)]
            self.error, before = self._comm.bcast(float((sizes[0] / np.maximum(sizes[1], 1e-300)).max())), responses
            if self.error < tolerance or self._size >= _MOST_VECTORS:
                break
            block = solve.each([dynamics.store(each) for each in self._vectors[self._size - len(block) : self._size]])
        else:
            self.error = 0.0
        self._finish()

    def _add(self, vector: Floats) -> bool:
        """Gram and Schmidt's step, twice."""
        dynamics, known = self._dynamics, self._vectors[: self._size]
        first = dynamics.space.dot(vector, stored := dynamics.store(vector))
        for _ in range(2):
            vector = vector - add_up(self._comm, known @ stored) @ known
            stored = dynamics.store(vector)
        if not (square := dynamics.space.dot(vector, stored)) > _DEPENDENT**2 * first:
            return False
        if self._size == len(self._vectors):
            self._vectors = np.vstack([known, np.empty((self._size // 2, known.shape[1]))])
        self._vectors[self._size], self._size = vector / np.sqrt(square), self._size + 1
        return True

    def _project(self) -> None:
        """K on the vectors that are new."""
        dynamics, old, vectors = self._dynamics, len(self._matrix), self._vectors[: self._size]
        self._matrix = np.pad(self._matrix, (0, self._size - old))
        self._matrix[:, old:] = add_up(
            self._comm, vectors @ np.transpose([dynamics.conduct(each) for each in vectors[old:]])
        )
        if dynamics.equation.is_symmetric:
            self._matrix[old:, :old] = self._matrix[:old, old:].T
        elif old:
            self._matrix[old:, :old] = add_up(
                self._comm, np.array([dynamics.conduct_back(each) for each in vectors[old:]]) @ vectors[:old].T
            )

    def _system(self) -> tuple[Propagator, Floats, Floats]:
        """With the turn to its own coordinates, and the Dirichlet values' part in those."""
        vectors, turn, rates = self._vectors[: self._size], np.eye(self._size), self._matrix
        inputs, stored = (add_up(self._comm, vectors @ each.T) for each in (self._forces, self._stored))
        inputs[:, : stored.shape[1] - 1] += self._matrix @ stored[:, :-1]
        if self._dynamics.equation.is_symmetric:
            rates, turn = self._comm.bcast(np.linalg.eigh(self._matrix))
        return Propagator(rates, turn.T @ inputs, turn.T @ stored[:, -1]), turn, turn.T @ stored[:, :-1]

    def _responses(self, duration: float) -> Floats:
        """To each input from rest, and to none from the initial state. Shape (times, vectors, responses)."""
        (system, turn, _), result = self._system(), []
        for step in (system.step(SUBSTEPS * duration * each) for each in _CHECKED):
            result.append(turn @ np.column_stack([step.gains[0], step.forward(system.start)]))
        return np.array(result)

    def _finish(self) -> None:
        self.system, turn, held = self._system()
        vectors = turn.T @ self._vectors[: self._size]
        self.basis = np.vstack([vectors, self._dynamics.boundary_values - held.T @ vectors])
        del self._vectors, self._forces, self._stored
