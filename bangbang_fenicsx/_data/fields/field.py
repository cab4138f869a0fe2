"""A field in the mesh's coordinates, and what it gives where its data end."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl

from ..._base.arrays import Bools, Floats
from ..._base.errors import format_point
from ..formulas.terminals import Expression, Sampled
from .interpolants import Grid, Simplices

_REACH, _MOST_REACH = 3.0, 0.25
"""The nearest value holds up to so many spacings beyond the data, and at most this share of their extent."""
UNREMARKED, _MOST_UNREMARKED = 0.1, 0.01
"""The same without a warning. Two meshes of one curve differ by less."""
_ROUNDED = 1e-6
"""Of the extent: what rounded coordinates leave uncovered."""


@dataclass(frozen=True, eq=False)
class Plane:
    """In which data of fewer dimensions lie. Its axes are orthonormal rows."""

    origin: Floats
    axes: Floats


@dataclass(frozen=True, eq=False)
class Slabs:
    """Beyond which data do not cover the part. Each column of `normals` has its least and greatest height."""

    normals: Floats
    low: Floats
    high: Floats

    def exclude(self, points: Floats) -> Bools:
        heights = points @ self.normals
        return ((heights < self.low) | (heights > self.high)).any(axis=1)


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
    slabs: Slabs | None = None
    account: str = ""
    """What was taken from its file."""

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

    def sample(self, points: Floats, component: int, strictly: bool, axis: int | None = None) -> Floats:
        """Its values at points of shape (d, n), or its derivative along an axis.

        NaN out of the data's reach; and `strictly`, wherever they do not cover.
        """
        given = own = points[list(self.axes)].T
        off_plane, extent, direction = (
            np.zeros(()),
            self.extent,
            None if axis is None else np.equal(self.axes, axis) * 1.0,
        )
        if self.plane is not None:
            offsets = own - self.plane.origin
            own, direction = offsets @ self.plane.axes.T, None if direction is None else self.plane.axes @ direction
            off_plane = np.linalg.norm(offsets - own @ self.plane.axes, axis=1)
        if self.outside == "nearest":
            return self.interpolant(own, component, math.inf, direction).values
        share, most = (UNREMARKED, _MOST_UNREMARKED) if strictly else (_REACH, _MOST_REACH)
        radius = extent * (most if self.outside is None else _ROUNDED)
        found = self.interpolant(own, component, radius, direction)
        distances = np.hypot(found.distances, off_plane)
        if self.outside is not None:
            return np.where(distances <= radius, found.values, self.outside if axis is None else 0.0)
        is_far = distances > np.clip(share * found.spacings, _ROUNDED * extent, radius)
        if strictly:
            is_far |= self.interpolant.in_gap(own) | (self.slabs is not None and self.slabs.exclude(given))
        return np.where(is_far, np.nan, found.values)

    def lack(self, point: Floats) -> str:
        """For a message about a place that it does not cover."""
        low, high = map(format_point, self.box)
        return f"{self.place} has no data at {format_point(point)}; they span {low} to {high}"
