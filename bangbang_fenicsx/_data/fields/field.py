"""A field in the mesh's coordinates, and what it gives where its data end."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl

from ..._base.arrays import Floats
from ..._base.errors import format_point
from ..formulas.terminals import Expression, Sampled
from .interpolants import Grid, Simplices

_REACH, _MOST_REACH = 3.0, 0.25
"""The nearest value holds up to so many spacings beyond the data, and at most this share of their extent."""
_UNREMARKED, _MOST_UNREMARKED = 0.1, 0.01
"""The same without a warning. Two meshes of one curve differ by less."""
_ROUNDED = 1e-6
"""Of the extent: what rounded coordinates leave uncovered."""


@dataclass(frozen=True, eq=False)
class Plane:
    """In which data of fewer dimensions lie. Its axes are orthonormal rows."""

    origin: Floats
    axes: Floats


@dataclass(frozen=True, eq=False)
class Field:
    interpolant: Grid | Simplices
    axes: tuple[int, ...]
    """Those of the mesh that it has coordinates for. Along the others it is constant."""
    box: Floats
    """Its least and greatest coordinates."""
    digest: str
    plane: Plane | None = None
    place: str = "a function"
    outside: float | str | None = None
    """The value beyond the data, or "nearest"."""

    @cached_property
    def extent(self) -> float:
        return float(np.ptp(self.box, axis=0).max())

    @property
    def resolution(self) -> float:
        """The length below which the data hold no detail."""
        return 0.0 if isinstance(self.outside, float) else self.interpolant.spacing

    @property
    def has_gradient(self) -> bool:
        return not self.interpolant.is_piecewise_constant

    def expression(self, dim: int) -> Expression:
        """A scalar, or a vector."""
        components = [Sampled(dim, self, each) for each in range(self.interpolant.values.shape[-1])]
        return ufl.as_vector(components) if len(components) > 1 else components[0]

    def sample(self, points: Floats, component: int, strictly: bool) -> Floats:
        """At points of shape (d, n). NaN out of the data's reach; and `strictly`, wherever they do not cover."""
        own, off_plane, extent = points[list(self.axes)].T, np.zeros(()), self.extent
        if self.plane is not None:
            offsets = own - self.plane.origin
            own = offsets @ self.plane.axes.T
            off_plane = np.linalg.norm(offsets - own @ self.plane.axes, axis=1)
        if self.outside == "nearest":
            return self.interpolant(own, component, math.inf).values
        share, most = (_UNREMARKED, _MOST_UNREMARKED) if strictly else (_REACH, _MOST_REACH)
        radius = extent * (most if self.outside is None else _ROUNDED)
        found = self.interpolant(own, component, radius)
        distances = np.hypot(found.distances, off_plane)
        if self.outside is not None:
            return np.where(distances <= radius, found.values, self.outside)
        is_far = distances > np.clip(share * found.spacings, _ROUNDED * extent, radius)
        return np.where(is_far | (strictly and self.interpolant.in_gap(own)), np.nan, found.values)

    def lack(self, point: Floats) -> str:
        """For a message about a place that it does not cover."""
        low, high = map(format_point, self.box)
        return f"{self.place} has no data at {format_point(point)}; they span {low} to {high}"
