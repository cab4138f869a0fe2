"""The kinds of part that each section of a problem can hold. A new one needs its line here."""

from . import diffusion, pointwise_control, reaction, source, tracking

TERMS = (diffusion, reaction, source)
"""Each has the `KEYS` of [equation] that it takes, and `read`, which gives its part or None."""
OBSERVATIONS = (tracking,)
"""The same for [objective]."""

COSTS = ("tikhonov", "sparsity")
KEYS = {
    "equation": tuple(key for kind in TERMS for key in kind.KEYS),
    "objective": (*(key for kind in OBSERVATIONS for key in kind.KEYS), *COSTS),
    "control": pointwise_control.KEYS,
}
