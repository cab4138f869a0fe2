"""Marking rules: from the indicators to how many times each owned cell is bisected. All are collective."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import dolfinx
import numpy as np

from .._arrays import Bools, Floats, Ints
from .._errors import InputError
from .._mesh.labelled import LabelledMesh
from .._options import Marking, Options
from .._parallel import add_up, collectively, largest, total

_RUNGS = 32
"""Thresholds for each bisection. Choosing among fixed ones needs no sort, and treats near ties alike."""
_OFFSET = 0.382
"""Moves the rungs off the powers of 2, where the indicators of structured meshes would sit on their edges."""
_LADDER = 12 * _RUNGS
_LARGE = 75_000
"""From this many cells on, a step's size is planned for `dofs`. Smaller meshes do not depend on when a run stops."""
_STRIDE = {1: 4.0, 2: 4.0, 3: 6.0}
_MARGIN = {1: 1.0, 2: 1.0, 3: 1.1}
"""A step aims this far beyond `dofs`, since in 3D the unknowns can grow more slowly than the cells."""
_LEAST_GROWTH = 1.2
_LAST_SMALL_STEP = 2.6
"""A small mesh grows by up to this factor, if that is predicted to meet a goal."""


class Level(NamedTuple):
    """What a user's marking function gets as its second argument."""

    mesh: dolfinx.mesh.Mesh
    state: dolfinx.fem.Function
    adjoint: dolfinx.fem.Function


@dataclass(frozen=True)
class Request:
    """What a rule decides by."""

    mesh: LabelledMesh
    indicator: Floats
    """E_T of each owned cell."""
    options: Options
    ndofs: int
    aim: float = math.inf
    """The Ndofs at which an accuracy that the user named is predicted to be met."""
    level: Callable[[], Level] | None = None

    @property
    def room(self) -> float:
        """The most that a step may multiply the mesh by: it should not end far beyond the last size."""
        return min(max(self._distance, _LEAST_GROWTH), 2 * _STRIDE[self.mesh.dim])

    @property
    def growth(self) -> float:
        """A good factor for this step. The last level costs most, so the long strides come last."""
        stride, distance = _STRIDE[self.mesh.dim], self._distance
        if self.mesh.global_size < _LARGE:
            return max(distance, _LEAST_GROWTH) if distance < _LAST_SMALL_STEP else 2.0
        if distance == math.inf:
            return 3.0
        steps = math.ceil(math.log(distance, stride) - 0.15)
        return max(distance / stride ** max(steps - 1, 0), _LEAST_GROWTH)

    @property
    def _distance(self) -> float:
        """The factor by which the mesh has yet to grow, as far as this step may know it."""
        dofs = self.options.dofs if self.options.dofs and self.mesh.global_size >= _LARGE else math.inf
        return _MARGIN[self.mesh.dim] * min(dofs, self.aim) / max(self.ndofs, 1)


def mark(request: Request) -> Ints:
    marking = request.options.marking
    return _by_function(request, marking) if callable(marking) else RULES[marking](request)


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
    rung = np.minimum(below_top * _RUNGS + _OFFSET, _LADDER - 1).astype(int)
    kind = rung + _LADDER * _at_singularities(request.mesh, squares)
    counts, sums = add_up(comm, [np.bincount(kind, weights, 2 * _LADDER) for weights in (None, squares / top)])
    depths = _depths(dim, options.degree)
    growth = (1 << depths[:, counts > 0]) @ counts[counts > 0] / counts.sum()
    if options.theta is not None:
        left = np.exp2(-2 * (options.degree + 1) / dim * depths) @ sums
        return depths[np.argmax((left <= (1 - options.theta) * sums.sum()) | (growth >= request.room))][kind]
    threshold = np.argmax(growth >= request.growth)
    # If no cell stands out or needs much more than one bisection, all get one: that costs no closure, and keeps
    # symmetries.
    is_level = counts[: _RUNGS // 2].sum() > 0.1 * counts.sum() and not counts[_LADDER:].any()
    if request.growth == 2 and threshold < 1.5 * _RUNGS and is_level:
        return np.ones(len(squares), int)
    return depths[threshold][kind]


@cache
def _depths(dim: int, degree: int) -> Ints:
    """The bisections for each threshold (rows), of the ordinary and then the singular cells on each rung.

    At a re-entrant corner a bisection gains only a third to a quarter as much as elsewhere.
    """
    excess = np.arange(_LADDER)[:, None] - np.arange(_LADDER)
    return np.clip(np.hstack([excess, (degree + 2) * excess]) // _RUNGS + 1, 0, 4 * dim)


def _at_singularities(mesh: LabelledMesh, squares: Floats) -> Bools:
    """The few cells whose indicator is greatest for their size, if they are small: refinement keeps coming back."""
    comm, count = mesh.comm, mesh.global_size
    depth = np.log2(total(comm, mesh.volumes) / count / mesh.volumes)
    density = depth + 0.5 * np.log2(np.maximum(squares, 1e-300))
    rung = np.minimum(4 * (largest(comm, density, -np.inf) - density) + _OFFSET, 255).astype(int)
    ahead = np.cumsum(add_up(comm, np.bincount(rung, minlength=256)))
    return (ahead[rung] <= max(12 * (mesh.dim - 1) ** 2, 0.001 * count)) & (depth > 1.4)


def _takes_level(function: Marking) -> bool:
    """A second parameter with a default is the function's own."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # a built-in function may have no signature
        pass
    return False


def _by_function(request: Request, function: Marking) -> Ints:
    bisections = np.zeros(len(request.indicator), int)
    more = [request.level()] if request.level and _takes_level(function) else []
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
