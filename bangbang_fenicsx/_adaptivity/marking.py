"""Marking rules: from the indicators to how many times each owned cell is bisected. All are collective."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._errors import InputError
from .._mesh.labelled import LabelledMesh
from .._options import Marking, Options
from .._parallel import Comm, add_up, collectively, largest, total
from .indicators import Indicators

_RUNGS = 32
"""Thresholds for each bisection. Choosing among fixed ones needs no sort, and treats near ties alike."""
_LADDER = 12 * _RUNGS
_LARGE = 75_000
"""From this many cells on, a step's size is planned for `dofs`. Smaller meshes do not depend on when a run stops."""
_STRIDE = 4.0
_LEAST_GROWTH = 1.2


@dataclass(frozen=True)
class Request:
    """What a rule decides by."""

    mesh: LabelledMesh
    indicator: Floats
    """E_T of each owned cell."""
    options: Options
    ndofs: int

    @property
    def room(self) -> float:
        """The most that a step may multiply the mesh by: a large one should not end far beyond `dofs`."""
        if self.mesh.global_size < _LARGE or not self.options.dofs:
            return 2 * _STRIDE
        return min(max(self.options.dofs / self.ndofs, _LEAST_GROWTH), 2 * _STRIDE)

    @property
    def growth(self) -> float:
        """A good factor for this step. The last level costs most, so the long strides come last."""
        if self.mesh.global_size < _LARGE:
            return 2.0
        if not self.options.dofs:
            return _STRIDE
        distance = self.options.dofs / self.ndofs
        steps = math.ceil(math.log(distance, _STRIDE) - 0.1)
        return max(distance / _STRIDE ** max(steps - 1, 0), _LEAST_GROWTH)


def mark(mesh: LabelledMesh, indicators: Indicators, options: Options, ndofs: int) -> Ints:
    scaled = indicators if options.paper else indicators.unit_free(mesh)
    request = Request(mesh, scaled.combined(options.beta), options, ndofs)
    if callable(options.marking):
        return _by_function(request, options.marking)
    return RULES[options.marking](request)


def uniform(request: Request) -> Ints:
    return np.full(len(request.indicator), request.mesh.dim)


def maximum(request: Request) -> Ints:
    """Bisect the cells above theta times the greatest indicator."""
    threshold = (request.options.theta or 0.5) * largest(request.mesh.comm, request.indicator)
    return (request.indicator > threshold * (1 - 1e-9)).astype(int)


def bulk(request: Request) -> Ints:
    """Make the fewest bisections that are predicted to remove the share theta of Σ E_T².

    So the marked cells hold at least that share, as Dörfler's criterion asks, and those far above the threshold
    are bisected several times. Without a theta, the step doubles a small mesh, and takes longer strides on a large one.
    """
    comm, dim, options, squares = request.mesh.comm, request.mesh.dim, request.options, request.indicator**2
    top = largest(comm, squares)
    if not top:
        return np.zeros(len(squares), int)
    # A bisection halves the cell, and divides E_T² by 2^decay.
    decay = options.beta * (1 + 2 * (options.degree + 1) / dim)
    below_top = -np.log2(np.maximum(squares / top, 1e-300)) / decay
    rung = np.minimum(below_top * _RUNGS + 0.382, _LADDER - 1).astype(int)
    kind = rung + _LADDER * _at_singularities(request.mesh)
    counts, sums = add_up(comm, [np.bincount(kind, weights, 2 * _LADDER) for weights in (None, squares / top)])
    depths = _depths(dim, options.degree)
    growth = np.exp2(depths) @ counts / counts.sum()
    if options.theta is None:
        enough = growth >= request.growth
    else:
        left = np.exp2(-2 * (options.degree + 1) / dim * depths) @ sums
        enough = (left <= (1 - options.theta) * sums.sum()) | (growth >= request.room)
    return depths[np.argmax(enough)][kind]


@cache
def _depths(dim: int, degree: int) -> Ints:
    """The bisections for each threshold (rows), of the ordinary and then the singular cells on each rung.

    At a re-entrant corner a bisection gains only a third to a quarter as much as elsewhere.
    """
    excess = np.arange(_LADDER)[:, None] - np.arange(_LADDER)
    return np.clip(np.hstack([excess, (degree + 2) * excess]) // _RUNGS + 1, 0, 4 * dim)


def _at_singularities(mesh: LabelledMesh) -> Bools:
    """The very smallest cells, if they are far below the mean size: refinement has kept coming back to them."""
    mean = total(mesh.comm, mesh.volumes) / mesh.global_size
    depth = np.clip(np.log2(mean / mesh.volumes) + 0.382, 0, 255).astype(int)
    this_deep = np.cumsum(add_up(mesh.comm, np.bincount(depth, minlength=256))[::-1])[::-1]
    return depth >= max(2, int(np.argmax(this_deep <= max(40, 0.002 * mesh.global_size))))


def _by_function(request: Request, function: Marking) -> Ints:
    bisections = np.zeros(len(request.indicator), int)
    chosen = np.asarray(function(request.indicator))
    with collectively(request.mesh.comm):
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
