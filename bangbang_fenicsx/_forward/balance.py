"""Where the heat comes from and goes: the equation, tested with 1.

A Dirichlet condition brings in what the residual at its nodes lacks. So the entries sum to zero on any mesh.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import add_up
from .._fem.control import Control
from .._fem.equation import Equation
from .._linalg import matrices
from .._linalg.krylov import ROUGH
from .problem import ForwardProblem

_CLOSED = 1e-10
"""Of the largest entry: a sum above this is the solver's error, and is worth another solve."""
_MOST_CORRECTIONS = 3


def heat_balance(forward: ForwardProblem, control: Control, state: Floats) -> list[dict[str, Any]]:
    """The `name`, `kind` and `inflow` of each control, source, loss, flow and boundary condition. Collective."""
    entries = _entries(forward, control, state)
    for _ in range(_MOST_CORRECTIONS):
        if abs(sum(entries.values())) <= _CLOSED * max(map(abs, entries.values()), default=0):
            break
        state = state + forward.solve(forward.nonlinear_residual(control.load, state), ROUGH)
        entries = _entries(forward, control, state)
    return [{"name": name, "kind": kind, "inflow": inflow} for (name, kind), inflow in entries.items()]


def _entries(forward: ForwardProblem, control: Control, state: Floats) -> dict[tuple[str, str], float]:
    lacking = sum((each.residual(state) for each in forward.equation.nonlinear), -control.load)
    lacking[~forward.free] += matrices.multiply(forward.held_rows, state) - forward.held_sources
    return inflows(forward.equation, control, state, lacking)


def inflows(equation: Equation, control: Control, state: Floats, lacking: Floats) -> dict[tuple[str, str], float]:
    """By name and kind. `lacking` is what the Dirichlet nodes have to supply. Collective."""
    space = equation.space
    own: dict[tuple[str, str], float] = defaultdict(float)
    for each in equation.inflows:
        own[each.name, each.kind] += each.amount(state)
    holder = np.full(space.size, -1)
    for number, held in enumerate(equation.held):
        holder[held.nodes(space)] = number
    counts = add_up(space.comm, np.bincount(holder + 1, minlength=len(equation.held) + 1)[1:])
    for number in np.flatnonzero(counts).tolist():
        own[equation.held[number].name, "boundary"] += float(lacking[holder == number].sum())
    names = [(each.name, "control") for each in control.controls.actuators]
    amounts = [*control.integrals.tolist(), *add_up(space.comm, list(own.values())).tolist()]
    return dict(zip([*names, *own], amounts, strict=True))
