"""A first pattern of whole squares: error diffusion, and then flips and swaps that lower the true objective."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .._base.arrays import Bools, Floats

_SHARES = {(1, 0): 7, (-1, 1): 3, (0, 1): 5, (1, 1): 1}
"""Floyd and Steinberg's."""
_PURE = 0.02
"""Of the mean duty. A square that is this near to 0 or 1 stays so, and no lone one strays there."""
_REACH = 2
"""Of a swap, in squares."""
_OFFSETS = [each for each in itertools.product(range(-_REACH, _REACH + 1), repeat=2) if each >= (0, 0)]
"""To the other square of a swap. The first stands for a flip."""
_TRIALS = 150


def diffuse(duties: Floats, weights: Floats) -> Bools:
    """What a square has too much or too little is handed on. One without a weight takes no part."""
    sizes, lacks = (np.pad(each, 1).tolist() for each in (weights, duties * weights))
    mean = np.average(duties, weights=weights)
    is_on, pure = np.zeros(duties.shape, bool), _PURE * min(mean, 1 - mean)
    for row, column in (np.argwhere(weights.T > 0) + 1).tolist():
        duty = duties[column - 1, row - 1]
        switched = bool(duty > 0.5) if min(duty, 1 - duty) < pure else lacks[column][row] > sizes[column][row] / 2
        is_on[column - 1, row - 1] = switched
        heirs = {(column + i, row + j): share for (i, j), share in _SHARES.items() if sizes[column + i][row + j]}
        error = (lacks[column][row] - switched * sizes[column][row]) / (sum(heirs.values()) or 1)
        for (i, j), share in heirs.items():
            lacks[i][j] += share * error
    return is_on


def swap(
    is_on: Bools,
    is_free: Bools,
    merit: Callable[[Floats], tuple[float, Floats]],
    curvature: Callable[[Floats], Floats],
    waves: Floats,
) -> Bools:
    """Each trial makes the best moves that lie apart, and half as many after one that fails.

    A move's curvature is that of the long `waves`, and what is left of it beside them at the innermost square.
    """
    innermost = np.zeros(is_on.shape)
    centre = np.unravel_index(ndimage.distance_transform_edt(np.pad(is_free, 1))[1:-1, 1:-1].argmax(), is_on.shape)
    innermost[centre] = 1
    rest = curvature(innermost) - np.tensordot(waves[:, *centre], waves, 1)
    costs = np.array([_cost(each, is_free, waves, rest, centre) for each in _OFFSETS])
    (value, gradient), count = merit(is_on.astype(float)), is_on.size
    for _ in range(_TRIALS):
        gains = np.array([_gain(each, is_on, gradient) for each in _OFFSETS]) - costs
        choices, best = gains.argmax(axis=0), gains.max(axis=0)
        moves = np.argwhere((best > 0) & (best == ndimage.maximum_filter(best, 2 * _REACH + 3, mode="constant")))
        if not len(moves := moves[np.argsort(-best[*moves.T], kind="stable")[:count]]):
            break
        partners, trial = moves + np.array(_OFFSETS)[choices[*moves.T]], is_on.copy()
        trial[*moves.T], trial[*partners.T] = ~is_on[*moves.T], ~is_on[*partners.T]
        if (found := merit(trial.astype(float)))[0] < value:
            is_on, (value, gradient), count = trial, found, 3 * len(moves) // 2 + 1
        elif not (count := len(moves) // 2):
            costs[choices[*moves[0]], *moves[0]], count = (
                found[0] - value + best[*moves[0]] + costs[choices[*moves[0]], *moves[0]],
                1,
            )
    return is_on


def _shifted(array: np.ndarray, offset: tuple[int, ...]) -> np.ndarray:
    """At each square, the entry at an offset from it; beyond the array, zero."""
    (i, j), (columns, rows) = np.add(offset, _REACH), array.shape
    return np.pad(array, _REACH)[i : i + columns, j : j + rows]


def _cost(offset: tuple[int, ...], is_free: Bools, waves: Floats, rest: Floats, centre: tuple[np.intp, ...]) -> Floats:
    """The quadratic part of a move's change."""
    if not any(offset):
        return np.where(is_free, ((waves**2).sum(axis=0) + rest[centre]) / 2, np.inf)
    long = sum((each - _shifted(each, offset)) ** 2 for each in waves)
    return np.where(
        is_free & _shifted(is_free, offset), long / 2 + rest[centre] - _shifted(rest, offset)[centre], np.inf
    )


def _gain(offset: tuple[int, ...], is_on: Bools, gradient: Floats) -> Floats:
    """Minus its linear part."""
    own = np.where(is_on, gradient, -gradient)
    return np.where(is_on != _shifted(is_on, offset), own + _shifted(own, offset), -np.inf) if any(offset) else own
