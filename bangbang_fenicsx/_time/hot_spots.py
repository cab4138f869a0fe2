"""Where and when a reduced state comes nearest to its limits."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints, chunks
from .._base.parallel import extremes, largest
from .aims import Aims
from .dynamics import Dynamics
from .reduction import SHIFT, Reduction

_TOUCHED = 1e-3
"""Of the state's range. A node that starts this near to its limit may pass it by as much: elements ripple at fronts."""
_KNOWN = 32
"""At every so many instants, so many of the worst nodes are remembered."""


class Spots(NamedTuple):
    """For each of some instants and groups of nodes, the node that is worst."""

    excess: Floats
    numbers: Ints
    """Among the nodes of all ranks and limits."""


class HotSpots:
    """The nodes are grouped by the control that they feel most. All methods are collective."""

    def __init__(self, dynamics: Dynamics, aims: Aims, reduction: Reduction, duration: float) -> None:
        self._comm, self._aims, self._basis, limits = dynamics.comm, aims, reduction.basis, aims.limits.values()
        nodes, self._names = np.concatenate([each.nodes for each in limits]), list(aims.limits)
        self._kinds = np.repeat(np.arange(len(limits)), [len(each.nodes) for each in limits])
        self._signs, self._points = np.array([each.sign for each in limits])[self._kinds], dynamics.space.points[nodes]
        self._rows = self._signs * np.vstack([reduction.basis[:, nodes], -np.hstack([each.bounds for each in limits])])
        """The excess of each node, by the coordinates and the shares of the limits' snapshots."""
        system, count = reduction.system, len(dynamics.unit_loads)
        felt = np.abs(system.step(duration / SHIFT).gains[0][:, -count:].T @ self._rows[: len(system.start)])
        felt /= np.array([largest(self._comm, each, 1e-300) for each in felt])[:, None]
        groups = felt.argmax(axis=0) + count * self._kinds
        self._groups = [np.flatnonzero(groups == each) for each in range(count * len(limits))]
        self._is_known = np.zeros(len(nodes), bool)
        self._first = sum(self._comm.allgather(len(nodes))[: self._comm.rank])
        start = aims.limit_shares.shares(np.array(0.0)) @ self._rows[len(reduction.basis) :]
        self._at_start, self._initial = self._signs * reduction.initial[nodes] + start, reduction.initial
        self._allowances = np.zeros(len(nodes))

    def at_start(self) -> tuple[float, float, int]:
        """The initial state's greatest excess, its magnitude, and that node."""
        own = [(float(self._at_start.max()), self._first + int(self._at_start.argmax()))] if len(self._at_start) else []
        excess, number = max(each for found in self._comm.allgather(own) for each in found)
        return excess, float(np.abs(extremes(self._comm, self._initial)).max()), number

    def scale(self, coordinates: Floats) -> float:
        """The range of some states and of the initial one. It sets the allowances."""
        result = float(np.ptp(extremes(self._comm, np.vstack([coordinates @ self._basis, self._initial]))))
        result = max(result, largest(self._comm, np.abs(self._initial)) * 1e-6) or 1.0
        self._allowances = (self._at_start > -_TOUCHED * result) * _TOUCHED * result
        return result

    def worst(self, coordinates: Floats, times: Floats, is_thorough: bool) -> Spots:
        """Unless it `is_thorough`, it looks only at the nodes that have been among the worst."""
        extended = np.hstack([coordinates, self._aims.limit_shares.shares(times)])
        excess, numbers = (
            np.full((len(times), len(self._groups)), -np.inf),
            np.zeros((len(times), len(self._groups)), int),
        )
        for column, whole in enumerate(self._groups):
            is_scanned = is_thorough or not self._is_known[whole].any()
            group = whole if is_scanned else whole[self._is_known[whole]]
            block = self._rows.take(group, axis=1)
            for part in chunks(len(times), max(len(group) // 16, 1)) if len(group) else ():
                values = extended[part] @ block - self._allowances[group]
                excess[part, column], numbers[part, column] = (
                    values.max(axis=1),
                    self._first + group[values.argmax(axis=1)],
                )
                if is_scanned:
                    count = min(_KNOWN, len(group))
                    self._is_known[group[np.argpartition(values[::_KNOWN], -count)[:, -count:]]] = True
                    self._is_known[numbers[part, column] - self._first] = True
        everyone, theirs = (np.array(self._comm.allgather(each)) for each in (excess, numbers))
        return Spots(everyone.max(axis=0), np.take_along_axis(theirs, everyone.argmax(axis=0)[None], 0)[0])

    def rows(self, numbers: Ints) -> tuple[Floats, Floats]:
        """Of some nodes: their excess by the extended coordinates, and their allowances."""
        own = (numbers >= self._first) & (numbers < self._first + len(self._signs))
        result = np.zeros((len(numbers), len(self._rows) + 1))
        result[own] = np.column_stack(
            [self._rows[:, numbers[own] - self._first].T, self._allowances[numbers[own] - self._first]]
        )
        result = self._comm.allreduce(result)
        return result[:, :-1], result[:, -1]

    def describe(self, number: int) -> tuple[str, list[float]]:
        """A node's limit, and its place."""
        row = number - self._first
        own = [(self._names[self._kinds[row]], self._points[row].tolist())] if 0 <= row < len(self._signs) else []
        return next(each for found in self._comm.allgather(own) for each in found)

    def load(self, numbers: Ints, multipliers: Floats) -> Floats:
        """Of some multipliers, on the mesh."""
        nodes, rows = np.concatenate([each.nodes for each in self._aims.limits.values()]), numbers - self._first
        own = (rows >= 0) & (rows < len(nodes))
        return np.bincount(nodes[rows[own]], self._signs[rows[own]] * multipliers[own], self._basis.shape[1]).astype(
            float
        )
