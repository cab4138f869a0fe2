"""A table of values as a function of one argument, such as a conductivity over the temperature."""

from dataclasses import dataclass

import numpy as np
import ufl

from ..._base.arrays import Floats
from .terminals import Expression


@dataclass(frozen=True, eq=False)
class Curve:
    """Linear between its rows, and constant beyond them."""

    key: str
    arguments: Floats
    """They rise."""
    values: Floats
    account: str = ""
    """What was taken from its file."""

    def __call__(self, argument: Expression) -> Expression:
        inside = ufl.min_value(ufl.max_value(argument, float(self.arguments[0])), float(self.arguments[-1]))
        return self._between(inside, 0, len(self.arguments) - 1)

    def _between(self, argument: Expression, first: int, last: int) -> Expression:
        if last - first > 1:
            middle = (first + last) // 2
            halves = self._between(argument, first, middle), self._between(argument, middle, last)
            return ufl.conditional(ufl.lt(argument, float(self.arguments[middle])), *halves)
        slope = np.diff(self.values[[first, last]]).item() / np.diff(self.arguments[[first, last]]).item()
        return float(self.values[first]) + slope * (argument - float(self.arguments[first]))
