"""Seeded random choices for the makers of test problems."""

import math

import numpy as np


class Dice(np.random.Generator):
    def __init__(self, seed):
        super().__init__(np.random.PCG64(seed))

    def pick(self, *choices):
        return choices[self.integers(len(choices))]

    def spread(self, low, high):
        """Evenly over the orders of magnitude."""
        return math.exp(self.uniform(math.log(low), math.log(high)))
