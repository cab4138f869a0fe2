"""The kinds of part that each section of a problem can hold. A new one needs its line here."""

from . import horizon
from .constraints import budget, state_limits
from .controls import reading as controls
from .observations import sensors, tracking
from .terms import capacity, convection, diffusion, nonlinearity, reaction, source

TERMS = (diffusion, reaction, convection, nonlinearity, source, capacity)
"""Each has the `KEYS` of [equation] that it takes, and `read`, which gives its part or None. They are added in this
order, after the boundary conditions."""
OBSERVATIONS = (tracking, sensors)
CONSTRAINTS = (budget, state_limits)
"""The same for [objective] and [constraints]."""

KEYS = {
    "equation": tuple(key for kind in TERMS for key in kind.KEYS),
    "objective": (*(key for kind in OBSERVATIONS for key in kind.KEYS), *controls.COSTS, *horizon.OBJECTIVE_KEYS),
    "time": horizon.KEYS,
    "control": controls.KEYS,
    "constraints": tuple(key for kind in CONSTRAINTS for key in kind.KEYS),
}
