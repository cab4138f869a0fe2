"""Marking rules: from the indicators to how many times each owned cell is bisected. All are collective."""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Ints
from ..._base.errors import InputError
from ..._base.options import Marking, needs_two_arguments
from ..._base.parallel import collectively, largest
from .bulk import bulk
from .request import Request

_PAPER_THETA = 0.5
_TIE = 1e-9
"""An indicator this close to the threshold counts as above it, whatever the round-off."""


def mark(request: Request) -> Ints:
    marking = request.options.marking
    return _by_function(request, marking) if callable(marking) else RULES[marking](request)


def uniform(request: Request) -> Ints:
    return np.full(len(request.indicator), request.mesh.dim)


def maximum(request: Request) -> Ints:
    """Bisect the cells above theta times the greatest indicator."""
    threshold = (request.options.theta or _PAPER_THETA) * largest(request.mesh.comm, request.indicator)
    return (request.indicator > threshold * (1 - _TIE)).astype(int)


def _by_function(request: Request, function: Marking) -> Ints:
    bisections = np.zeros(len(request.indicator), int)
    more = [request.level()] if request.level and needs_two_arguments(function) else []
    chosen = np.asarray(function(request.indicator, *more))
    with collectively(request.mesh.comm):
        is_mask = chosen.dtype == bool and chosen.shape == bisections.shape
        are_indices = (
            chosen.ndim == 1 and chosen.dtype.kind in "iu" and np.all((chosen >= 0) & (chosen < len(bisections)))
        )
        if is_mask or are_indices:
            bisections[chosen] = 1
        elif chosen.size or chosen.dtype == bool:
            raise InputError(
                "marking: the function must return a boolean mask over the indicators it is given, or indices into "
                "them."
            )
    return bisections


RULES: dict[str, Callable[[Request], Ints]] = {"bulk": bulk, "maximum": maximum, "uniform": uniform}
