"""The constraints on one mesh, and their multipliers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base.arrays import Bools, Floats, Ints
from .._base.parallel import extremes, largest, total
from .control import Control, Controls

LIMIT_TOLERANCE = 1e-6
"""The share of its range by which the state may pass a limit at a node."""
BUDGET_TOLERANCE = 1e-9
"""The share by which the controls may pass the budget."""
_REACHED = 1e-4
"""A limit counts as reached within this share of the range, since the barrier keeps the state just short of it."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    budget: float = 0.0
    """Of the budget."""
    limits: Floats = field(default_factory=lambda: np.empty(0))
    """Of this rank's limits."""
    slacks: Floats = field(default_factory=lambda: np.empty(0))
    """The slack variables of the interior-point method, one for each limit."""
    barrier: float = 0.0
    """What that method lets the products of the two add up to."""
    allowance: float = 0.0
    """By how much it widens the limits."""
    shares: Floats = field(default_factory=lambda: np.empty(0))
    """Of each limit in the barrier."""


class Standing(NamedTuple):
    """Where a quantity comes nearest to a bound or a limit, or passes it most."""

    name: str
    limit: float
    value: float
    at: list[float] | None
    status: str
    """"kept", "reached" or "broken"."""

    @staticmethod
    def of(name: str, sign: int, limit: float, value: float, scale: float, at: list[float] | None = None) -> "Standing":
        """The `sign` is 1 for an upper limit. `scale` is the quantity's range."""
        margin = sign * (limit - value)
        status = "broken" if margin < -LIMIT_TOLERANCE * scale else "reached" if margin <= _REACHED * scale else "kept"
        return Standing(name, float(limit), float(value), at, status)


class Constraints:
    """∫ u ≤ budget, and sign · y ≤ bound at some nodes. All methods are collective."""

    def __init__(self, controls: Controls, free: Bools, boundary_values: Floats) -> None:
        self.controls, self.space, self.free, self.boundary_values = controls, controls.space, free, boundary_values
        self.budget, self.has_limits = math.inf, False
        self.nodes: Ints = np.empty(0, int)
        self.signs, self.bounds, self.shares = np.empty((3, 0))
        """Each limit's share in the measure of all."""
        self.overshoots: list[Callable[[Floats], tuple[Floats, float]]] = []
        """For how far a state passes the limits between the nodes: around each node, and at most."""

    @property
    def has_budget(self) -> bool:
        return self.budget < math.inf

    def add_limits(self, sign: int, nodes: Ints, bounds: Floats) -> None:
        self.has_limits, self.nodes = True, np.append(self.nodes, nodes)
        self.signs, self.bounds = (
            np.append(self.signs, np.full(len(nodes), sign)),
            np.append(self.bounds, sign * bounds),
        )
        self.shares = self.space.lumped[self.nodes]
        self.shares /= total(self.space.comm, self.shares) or 1.0

    def slack(self, state: Floats, allowance: float = 0.0) -> Floats:
        return self.bounds + allowance - self.signs * state[self.nodes]

    def at_nodes(self, values: Floats) -> Floats:
        """The sum of the limits' values at each node. There are none while the limits have no barrier."""
        return np.bincount(self.nodes[: len(values)], values, self.space.size).astype(float)

    def adjoint_load(self, limit_multipliers: Floats) -> Floats:
        """What the limits add to the adjoint's right side."""
        return self.at_nodes(self.signs[: len(limit_multipliers)] * limit_multipliers)

    def state_range(self, state: Floats) -> float:
        low, high = extremes(self.space.comm, state)
        return max(high - low, LIMIT_TOLERANCE * max(high, -low))

    def violation(self, state: Floats) -> float:
        return largest(self.space.comm, -self.slack(state))

    def excess(self, control: Control) -> float:
        return control.integral - self.budget

    def are_kept(self, control: Control, state: Floats) -> bool:
        if self.has_budget and self.excess(control) > BUDGET_TOLERANCE * total(self.space.comm, np.abs(control.load)):
            return False
        return self.keeps_limits(state)

    def keeps_limits(self, state: Floats) -> bool:
        return not self.has_limits or self.violation(state) <= LIMIT_TOLERANCE * self.state_range(state)

    def slackness(self, control: Control, state: Floats, multipliers: Multipliers) -> float:
        """Their part of the gap: each multiplier times what is left of its constraint. A passed limit lowers J."""
        result = multipliers.budget * abs(self.excess(control)) if multipliers.budget else 0.0
        if multipliers.barrier:
            result += self.space.dot(multipliers.limits, self.slack(state))
        return result
