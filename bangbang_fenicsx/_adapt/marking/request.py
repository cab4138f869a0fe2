"""What a marking rule decides by, and how far a step should go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import dolfinx

from ..._base.arrays import Floats
from ..._base.options import DEFAULT_DOFS, Options
from ..._mesh.labelled import LabelledMesh
from ..history import Row, fitted_slope

DOUBLING = 2.0
"""The growth of a small mesh, whose levels cost little."""
_LARGE = 75_000
"""From this many cells on, the steps are planned for `dofs`, whether the error's rate is known or not."""
_STRIDE = {1: 6.0, 2: 3.0}
"""The growth in a planned step, by degree. With more, the indicators no longer say where the new cells belong."""
_RATE_NDOFS, _RATE_LEVELS, _NEARLY_OPTIMAL = 2000, 3, 0.8
"""The rate is known from so many Ndofs on, if over so many levels the estimator has this share of the optimal slope."""
_MOST_GROWTH = {1: 8.0, 2: 8.0, 3: 12.0}
"""In a step by Dörfler's criterion."""
_OPEN_STRIDE = 3.0
"""That of a large mesh, where no size is named."""
_STRETCH = 0.15
"""A step may be longer by this power of the stride, if that saves a level."""
_MARGIN = {1: 1.0, 2: 1.0, 3: 1.1}
"""A step aims this far beyond `dofs`, since in 3D the unknowns can grow more slowly than the cells."""
_LEAST_GROWTH = 1.2
"""So that a step that is aimed just beyond a size does not fall short again."""
_LAST_SMALL_STEP = 2.6
"""A small mesh grows by up to this factor, if that is predicted to meet a goal."""


class Level(NamedTuple):
    """What a user's marking function gets as its second argument."""

    mesh: dolfinx.mesh.Mesh
    state: dolfinx.fem.Function
    adjoint: dolfinx.fem.Function


@dataclass(frozen=True)
class Request:
    mesh: LabelledMesh
    indicator: Floats
    """E_T of each owned cell."""
    options: Options
    ndofs: int
    aim: float = math.inf
    """The Ndofs at which an accuracy that the user named is predicted to be met."""
    level: Callable[[], Level] | None = None
    history: Sequence[Row] = ()

    @property
    def most_growth(self) -> float:
        """The most that a step may multiply the mesh by: it should not end far beyond the last size."""
        return min(max(self._distance, _LEAST_GROWTH), _MOST_GROWTH[self.mesh.dim])

    @property
    def growth(self) -> float:
        """A good factor for this step. The last level costs most, so the long strides come last."""
        stride, distance = _STRIDE[self.options.degree], self._distance
        if not self._is_planned:
            return max(distance, _LEAST_GROWTH) if distance < _LAST_SMALL_STEP else DOUBLING
        if distance == math.inf:
            return _OPEN_STRIDE
        steps = math.ceil(math.log(distance, stride) - _STRETCH)
        return max(distance / stride ** max(steps - 1, 0), _LEAST_GROWTH)

    @property
    def _distance(self) -> float:
        """The factor by which the mesh has yet to grow, as far as this step may know it."""
        dofs = self.options.dofs if self.options.dofs and self._is_planned else math.inf
        return _MARGIN[self.mesh.dim] * min(dofs, self.aim) / max(self.ndofs, 1)

    @cached_property
    def _is_planned(self) -> bool:
        """A short run has the same meshes wherever it stops. A long one heads for its size once its rate is known.

        With degree 2 or in 3D, that would cost a quarter to a half as much error again, so only a large mesh does.
        """
        if self.mesh.global_size >= _LARGE:
            return True
        is_long = self.options.degree == 1 and self.mesh.dim < 3 and (self.options.dofs or 0) > DEFAULT_DOFS
        if not is_long or self.ndofs < _RATE_NDOFS or len(self.history) < _RATE_LEVELS:
            return False
        slope = fitted_slope(self.history[-_RATE_LEVELS:], "eta_state", 0) or 0.0
        return -slope >= _NEARLY_OPTIMAL * 2 / self.mesh.dim
