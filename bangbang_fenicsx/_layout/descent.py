"""Descent on the true objective, by the parameters of a shape.

Diffusion damps a short wave of the load by many orders more than a long one. So the long waves are deflated: they
are rescaled to the stiffness of the others, and L-BFGS does the rest.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from .._base.arrays import Floats
from .heater import Heater
from .rasters import Raster
from .search import Layout, Search
from .symmetry import Symmetry

_NEGLIGIBLE = 1e-10
"""Of the largest eigenvalue."""
_MEMORY = 40
"""The steps that L-BFGS remembers."""
_PATIENCE, _GAIN = 10, 0.003
"""The descent ends once so many steps gain less than this share of what is left of the stake."""


class Variation(NamedTuple):
    """What some parameters do to a shape."""

    change: Floats
    """Of its image."""
    pull_back: Callable[[Floats], Floats]
    """Turns a gradient by the image into one by the parameters."""
    penalty: float
    """For narrow features, and the control's own cost."""
    penalty_gradient: Floats


class Form(Protocol):
    """A shape that is near the heater's centre while its parameters are zero."""

    size: int
    reach: float
    """The length of the longest step that makes sense."""

    def vary(self, parameters: Floats, stiffness: float) -> Variation:
        """`stiffness` is the objective's along a parameter, once the long waves are deflated."""


def long_waves(heater: Heater, raster: Raster, measures: Floats, symmetry: Symmetry, count: int) -> Floats:
    """Images V, such that Vᵀ V is the objective's Hessian on the longest cosines: Nyström's approximation."""
    orders = np.indices([min(each, count) for each in raster.counts]).reshape(2, -1).T
    orders = orders[np.argsort(np.hypot(*(orders / raster.steps / raster.counts).T), kind="stable")[:count]]
    x, y = ((np.arange(each) + 0.5) * math.pi / each for each in raster.counts)
    waves = np.array([symmetry.apply(np.outer(np.cos(i * x), np.cos(j * y))).ravel() for i, j in orders])
    waves = _normalised(waves, waves * measures.ravel(), waves, 1e-4)
    products = np.empty_like(waves)
    for wave, product in zip(waves, products, strict=True):
        heater.say("measuring the response to long waves")
        product[:] = symmetry.transposed(heater.curvature(wave.reshape(raster.counts))).ravel()
    return _normalised(waves, products, products, _NEGLIGIBLE).reshape(-1, *raster.counts)


def _normalised(first: Floats, second: Floats, rows: Floats, least: float) -> Floats:
    """The rows under the inverse root of first · secondᵀ, without the eigenvalues below a share of its largest."""
    values, vectors = np.linalg.eigh(first @ second.T)
    is_kept = values > least * values.max()
    return (vectors[:, is_kept] / np.sqrt(values[is_kept])).T @ rows


def descend(
    search: Search, layout: Layout, form: Form, waves: Floats, symmetry: Symmetry, steps: int, doing: str
) -> Floats:
    """The parameters after at most so many steps. The heater is centred on the layout."""
    heater, stake = search.heater, search.stake(layout.fit.score.objective)
    start = form.vary(np.zeros(form.size), 0.0)
    responses = np.reshape([start.pull_back(each) for each in waves], (-1, form.size))
    if not (stake > 0 and responses.any()):
        return np.zeros(form.size)
    squares, mixtures = np.linalg.eigh(responses @ responses.T)
    is_kept = squares > _NEGLIGIBLE * squares[-1]
    squares, directions = squares[is_kept], (mixtures[:, is_kept] / np.sqrt(squares[is_kept])).T @ responses
    stiffness = max(float(squares[len(squares) // 4]), stake / form.reach**2)
    shrinking = np.sqrt(np.minimum(stiffness / squares, 1)) - 1

    def scaled(vector: Floats) -> Floats:
        return math.sqrt(stake / stiffness) * (vector + (shrinking * (directions @ vector)) @ directions)

    def evaluate(point: Floats) -> tuple[float, Floats]:
        variation = form.vary(scaled(point), stiffness)
        value, gradient = heater.merit(symmetry.apply(variation.change))
        gradient = variation.pull_back(symmetry.transposed(gradient)) + variation.penalty_gradient
        return (value + variation.penalty) / stake, scaled(gradient) / stake

    values: list[float] = []

    def watch(intermediate_result: OptimizeResult) -> None:
        search.say(doing)
        values.append(intermediate_result.fun)
        enough = _GAIN * search.stake(stake * abs(values[-1])) / stake
        if len(values) > _PATIENCE and values[-1 - _PATIENCE] - values[-1] < enough:
            raise StopIteration

    options = {"maxfun": steps, "maxcor": _MEMORY, "ftol": 0, "gtol": 0}
    found = minimize(evaluate, np.zeros(form.size), jac=True, method="L-BFGS-B", callback=watch, options=options)
    return scaled(found.x)
