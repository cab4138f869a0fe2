"""A small linear system x' + A x = B a(t), solved exactly where the inputs a are polynomials."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .._base.arrays import Floats
from .instants import SUBSTEPS

_TAYLOR = np.array(
    [np.linalg.inv(np.vander(np.arange(SUBSTEPS + 1.0) - each, increasing=True)) for each in range(SUBSTEPS)]
)
"""For each substep: from an interval's samples to the polynomial about the substep's start."""
_SERIES = 25
"""The terms that give φ to all its digits, for arguments up to 2."""


class Step(NamedTuple):
    decay: Floats
    """exp(-A δ), or its diagonal."""
    gains: Floats
    """The end states of the inputs (t / δ)^l, with the shape (l, states, inputs)."""

    def forward(self, states: Floats) -> Floats:
        return (self.decay * states.T).T if self.decay.ndim == 1 else self.decay @ states

    def backward(self, states: Floats) -> Floats:
        return (self.decay * states.T).T if self.decay.ndim == 1 else self.decay.T @ states


class Propagator:
    def __init__(self, rates: Floats, inputs: Floats, start: Floats) -> None:
        """`rates` is A, or its diagonal."""
        self.rates, self.inputs, self.start = rates, inputs, start
        self._step = lru_cache(1000)(self._diagonal if rates.ndim == 1 else self._full)

    def step(self, length: float, degree: int = 0) -> Step:
        """A substep of an interval with that length."""
        return self._step(float(f"{length / SUBSTEPS:.12g}"), degree)

    def march(self, times: Floats, inputs: Floats) -> Floats:
        """The states at the samples of a grid, from the inputs there."""
        result, state = np.empty((*inputs.shape[:2], len(self.start))), self.start
        degrees = np.where(np.ptp(inputs, axis=1).any(axis=1), SUBSTEPS, 0).tolist()
        for states, length, own, degree in zip(result, np.diff(times).tolist(), inputs, degrees, strict=True):
            step, states[0] = self.step(length, degree), state
            pushes = (
                np.tensordot(_TAYLOR @ own, step.gains, ((1, 2), (0, 2)))
                if degree
                else [step.gains[0] @ own[0]] * SUBSTEPS
            )
            for number, push in enumerate(pushes, start=1):
                states[number] = state = step.forward(state) + push
        return result

    def _diagonal(self, length: float, degree: int) -> Step:
        z = -self.rates * length
        is_small = np.abs(z) < 2
        powers, phi, gains = np.vander(np.where(is_small, z, 0), _SERIES, increasing=True), np.exp(z), []
        for order in range(degree + 1):
            series = powers @ [1 / math.factorial(order + 1 + each) for each in range(_SERIES)]
            phi = np.where(is_small, series, (phi - 1 / math.factorial(order)) / np.where(is_small, 1, z))
            gains.append(length * math.factorial(order) * phi[:, None] * self.inputs)
        return Step(np.exp(np.maximum(z, -70)) * (z > -70), np.array(gains))

    def _full(self, length: float, degree: int) -> Step:
        (size, count), scales = self.inputs.shape, np.abs(self.inputs).max(axis=0, initial=1e-300)
        matrix = np.eye(size + count * (degree + 1), k=count)
        matrix[:size] = np.pad(np.hstack([-self.rates * length, self.inputs / scales]), ((0, 0), (0, count * degree)))
        top = expm(matrix)[:size]
        factors = [length * math.factorial(each) for each in range(degree + 1)]
        return Step(
            top[:, :size], np.einsum("slq,l,q->lsq", top[:, size:].reshape(size, degree + 1, count), factors, scales)
        )
