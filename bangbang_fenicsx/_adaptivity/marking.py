"""Marking rules: from the indicators to how many times each owned cell is bisected. All are collective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .._errors import InputError
from .._mesh.labelled import LabelledMesh
from .._options import Marking, Options
from .._parallel import Comm, add_up, collectively, largest
from .indicators import Indicators

_RUNGS = 32
"""Thresholds for each bisection. Choosing among fixed ones needs no sort, and treats near ties alike."""
_DEEPEST = 24
_OUTLIERS = 0.01
_LARGE_MESH = 100_000


@dataclass(frozen=True)
class Request:
    """What a rule decides by."""

    comm: Comm
    indicator: Floats
    """E_T of each owned cell."""
    dim: int
    options: Options
    room: float
    """The factor by which the mesh may grow before it is needlessly far beyond `dofs`."""


def mark(mesh: LabelledMesh, indicators: Indicators, options: Options, room: float) -> Ints:
    scaled = indicators if options.paper else indicators.unit_free(mesh)
    request = Request(mesh.comm, scaled.combined(options.beta), mesh.dim, options, room)
    if callable(options.marking):
        return _by_function(request, options.marking)
    return RULES[options.marking](request)


def uniform(request: Request) -> Ints:
    return np.full(len(request.indicator), request.dim)


def maximum(request: Request) -> Ints:
    """Bisect the cells above theta times the greatest indicator."""
    threshold = (request.options.theta or 0.5) * largest(request.comm, request.indicator)
    return (request.indicator > threshold * (1 - 1e-9)).astype(int)


def bulk(request: Request) -> Ints:
    """Make the fewest bisections that are predicted to remove the share theta of Σ E_T².

    So the marked cells hold at least that share, as Dörfler's criterion asks, and those far above the threshold
    are bisected several times. Without a theta, the step doubles the mesh, or triples a large one.
    """
    comm, options, squares = request.comm, request.options, request.indicator**2
    top = largest(comm, squares)
    if not top:
        return np.zeros(len(squares), int)
    # A bisection halves the cell, and divides E_T² by 2^decay.
    decay = options.beta * (1 + 2 * (options.degree + 1) / request.dim)
    below_top = -np.log2(np.maximum(squares / top, 1e-300)) / decay
    rung = np.minimum(below_top * _RUNGS + 0.382, _DEEPEST * _RUNGS).astype(int)
    size = _DEEPEST * _RUNGS + 1
    counts, sums = add_up(comm, [np.bincount(rung, minlength=size), np.bincount(rung, squares / top, size)])
    depths = _depths(counts, request.dim)
    growth = np.exp2(depths) @ counts / counts.sum()
    if options.theta is None:
        enough = growth >= (2 if counts.sum() < _LARGE_MESH else 3) ** EXPO[request.dim]
    else:
        gain = 2 * (options.degree + 1) / request.dim
        enough = (np.exp2(-gain * depths) @ sums <= (1 - options.theta) * sums.sum()) | (growth >= 8)
    return depths[np.argmax(enough | (growth >= request.room))][rung]


EXPO = {2: 1.0, 3: 1.0}


def _depths(counts: Floats, dim: int) -> Ints:
    """The bisections of the cells on each rung (columns), for each threshold (rows).

    The few cells that stand out above all others lie at singularities, where a bisection gains only about
    a quarter as much. So what they exceed the others by counts fourfold.
    """
    rungs = np.arange(len(counts))
    ordinary = np.argmax(np.cumsum(counts) > _OUTLIERS * counts.sum())
    stretched = rungs - np.clip(3 * (ordinary - rungs), 0, 2 * dim * _RUNGS)
    thresholds = np.arange(stretched[0], len(counts))
    return np.clip((thresholds[:, None] - stretched) // _RUNGS + 1, 0, 4 * dim)


def _by_function(request: Request, function: Marking) -> Ints:
    bisections = np.zeros(len(request.indicator), int)
    chosen = np.asarray(function(request.indicator))
    with collectively(request.comm):
        is_mask = chosen.dtype == bool and chosen.shape == bisections.shape
        are_indices = (
            chosen.ndim == 1 and chosen.dtype.kind in "iu" and np.all((chosen >= 0) & (chosen < len(bisections)))
        )
        if is_mask or are_indices:
            bisections[chosen] = 1
        elif chosen.size or chosen.dtype == bool:
            raise InputError(
                "marking: the function must return a boolean mask over the indicators it is given, or indices into them."
            )
    return bisections


RULES: dict[str, Callable[[Request], Ints]] = {"bulk": bulk, "maximum": maximum, "uniform": uniform}
