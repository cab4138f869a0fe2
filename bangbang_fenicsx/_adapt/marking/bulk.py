"""Dörfler's marking, with several bisections for the cells far above its threshold. All functions are collective.

The indicators are sorted onto the rungs of a fixed ladder, so the ranks exchange only histograms.
"""

from functools import cache

import numpy as np

from ..._base.arrays import Bools, Floats, Ints
from ..._base.parallel import add_up, largest, total
from ..._mesh.labelled import LabelledMesh
from .request import DOUBLING, Request

_RUNGS = 32
"""Thresholds for each bisection. Choosing among fixed ones needs no sort, and treats near ties alike."""
_OFFSET = 0.382
"""Moves the rungs off the powers of 2, where the indicators of structured meshes would sit on their edges."""
_LADDER = 12 * _RUNGS
_MOST_PASSES = 4
"""Of DOLFINx's refinement in one step. Each bisects a cell up to d times."""
_LEVEL_SHARE, _LEVEL_DEPTH = 0.1, 1.5
"""Indicators are level if this share is within half a bisection of the top, and none needs more bisections than so."""
_DENSITY_RUNGS, _DENSITY_LADDER = 4, 256
"""For each doubling of an indicator per volume, and in all."""
_CELLS_AT_CORNERS, _SINGULAR_SHARE = {1: 0, 2: 12, 3: 48}, 0.001
"""So many cells, or this share of all, may count as singular: those around a corner or two, or along an edge."""
_SINGULAR_DEPTH = 1.4
"""A singular cell has had this many bisections more than the mean one. The fraction keeps ties off the edge."""


def bulk(request: Request) -> Ints:
    """Make the fewest bisections that are predicted to remove the share theta of Σ E_T².

    So the marked cells hold at least that share, as Dörfler's criterion asks. Without a theta, the mesh grows by
    the factor that the request calls good.
    """
    mesh, options, squares = request.mesh, request.options, request.indicator**2
    if not (top := largest(mesh.comm, squares)):
        return np.zeros(len(squares), int)
    gain = 2 * (options.degree + 1) / mesh.dim  # a bisection divides the sum of a cell's E_T² by 2^gain
    kind = _rungs(squares / top, options.beta * (1 + gain)) + _LADDER * _at_singularities(mesh, squares)
    counts, sums = add_up(mesh.comm, [np.bincount(kind, weights, 2 * _LADDER) for weights in (None, squares / top)])
    depths = _depths(mesh.dim, options.degree)
    growth = (1 << depths[:, counts > 0]) @ counts[counts > 0] / counts.sum()
    if options.theta is not None:
        is_enough = np.exp2(-gain * depths) @ sums <= (1 - options.theta) * sums.sum()
        return depths[np.argmax(is_enough | (growth >= request.most_growth))][kind]
    threshold = int(np.argmax(growth >= request.growth))
    if request.growth == DOUBLING and _are_level(counts, threshold):
        return np.ones(len(squares), int)  # that costs no closure, and keeps symmetries
    return depths[threshold][kind]


def _rungs(shares: Floats, decay: float) -> Ints:
    """How far below the top each E_T² is, if a bisection divides it by 2^decay."""
    below_top = -np.log2(np.maximum(shares, 1e-300)) / decay
    return np.minimum(below_top * _RUNGS + _OFFSET, _LADDER - 1).astype(int)


def _are_level(counts: Floats, threshold: int) -> bool:
    """Whether no cell stands out, or needs much more than one bisection."""
    is_crowded = bool(counts[: _RUNGS // 2].sum() > _LEVEL_SHARE * counts.sum())
    return threshold < _LEVEL_DEPTH * _RUNGS and is_crowded and not counts[_LADDER:].any()


@cache
def _depths(dim: int, degree: int) -> Ints:
    """The bisections for each threshold (rows), of the ordinary and then the singular cells on each rung.

    At a re-entrant corner a bisection gains only a third to a quarter as much as elsewhere.
    """
    excess = np.arange(_LADDER)[:, None] - np.arange(_LADDER)
    return np.clip(np.hstack([excess, (degree + 2) * excess]) // _RUNGS + 1, 0, _MOST_PASSES * dim)


def _at_singularities(mesh: LabelledMesh, squares: Floats) -> Bools:
    """The few cells whose indicator is greatest for their size, if they are small: refinement keeps coming back."""
    comm, count = mesh.comm, mesh.global_size
    depth = np.log2(total(comm, mesh.volumes) / count / mesh.volumes)
    density = depth + 0.5 * np.log2(np.maximum(squares, 1e-300))
    below_top = largest(comm, density, -np.inf) - density
    rung = np.minimum(_DENSITY_RUNGS * below_top + _OFFSET, _DENSITY_LADDER - 1).astype(int)
    ahead = np.cumsum(add_up(comm, np.bincount(rung, minlength=_DENSITY_LADDER)))
    return (ahead[rung] <= max(_CELLS_AT_CORNERS[mesh.dim], _SINGULAR_SHARE * count)) & (depth > _SINGULAR_DEPTH)
