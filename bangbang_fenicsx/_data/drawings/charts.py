"""Charts: the maps from a control's place to the plane in which it is laid out."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import shapely

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError
from .shapes import Shape, joined, pieces

_CIRCLE = 720
"""The sides of a circle that is drawn. It lacks 1.3e-5 of its area."""
_ALIKE = 0.01
"""The share of its area by which a drawing may differ from the rings or bands that it is taken for."""


@dataclass(frozen=True, eq=False)
class Chart:
    """The projection onto a plane."""

    kind: ClassVar[str] = "plane"
    is_line: ClassVar[bool] = False
    axes: tuple[str, ...]
    origin: Floats
    directions: Floats
    """A row for each axis."""
    size: float = 0.0
    """A cylinder's radius, or the breadth in which a line is drawn."""

    def flatten(self, corners: Floats) -> tuple[Ints, Floats]:
        """The corners of simplices in the plane, and which simplex each is. One on a seam comes twice."""
        return np.arange(len(corners)), (corners - self.origin) @ self.directions.T

    def drawn(self, shape: Shape) -> Shape:
        """A shape of the plane, as a drawing shows it."""
        return shape

    def undrawn(self, shape: Shape, name: str) -> Shape:
        """The reverse."""
        return shape

    def record(self) -> dict[str, Any]:
        frame = {"origin": self.origin.tolist(), "directions": self.directions.tolist(), "size": self.size}
        return {"axes": list(self.axes), "chart": {"kind": self.kind, **frame}}


class Cylinder(Chart):
    """Unrolled. Its directions are the angle 0, the right angle, and its axis."""

    kind = "cylinder"

    def flatten(self, corners: Floats) -> tuple[Ints, Floats]:
        across, up, along = np.moveaxis((corners - self.origin) @ self.directions.T, 2, 0)
        middles = np.arctan2(up.mean(axis=1), across.mean(axis=1))[:, None] % math.tau
        angles = middles + (np.arctan2(up, across) - middles + math.pi) % math.tau - math.pi
        turns = [np.flatnonzero(each.any(axis=1)) for each in (angles < -1e-9, angles > math.tau + 1e-9)]
        rows = np.concatenate([np.arange(len(corners)), *turns])
        angles = np.concatenate([angles, angles[turns[0]] + math.tau, angles[turns[1]] - math.tau])
        return rows, np.stack([self.size * angles, along[rows]], axis=2)


class Line(Chart):
    """A place with one coordinate. In the plane it runs along the middle of a strip, and it is drawn as bands."""

    kind = "line"
    is_line = True

    def flatten(self, corners: Floats) -> tuple[Ints, Floats]:
        along = (corners - self.origin) @ self.directions[0]
        return np.arange(len(corners)), np.stack([along, np.zeros_like(along)], axis=2)

    def drawn(self, shape: Shape) -> Shape:
        return joined([self._band(start, end) for start, end in spans(shape)])

    def undrawn(self, shape: Shape, name: str) -> Shape:
        if shape.is_empty:
            return shape
        far, height = 2 * np.abs(shape.bounds).max(), self.size / 2
        crossings = shapely.line_merge(shape & shapely.LineString([(self._first(far), height), (far, height)]))
        found = sorted(each.bounds[::2] for each in shapely.get_parts(crossings) if each.length)
        result = strips(np.reshape(found, (-1, 2)))
        if (shape ^ self.drawn(result)).area > _ALIKE * shape.area:
            raise InputError(
                f"{name}: this part can only be heated in {self._bands}. Redraw it so, or simulate the part in 3D."
            )
        return result

    @property
    def _bands(self) -> str:
        return f"bands that span the drawing's second axis, from 0 to {self.size:g} in the mesh's unit"

    def _first(self, far: float) -> float:
        return -far

    def _band(self, start: float, end: float) -> Shape:
        return shapely.box(start, 0, end, self.size)


class Rings(Line):
    """The radius of a round part, which is drawn as seen along its axis."""

    kind = "rings"

    @property
    def _bands(self) -> str:
        return "whole rings about the origin"

    def _first(self, far: float) -> float:
        return 0.0

    def _band(self, start: float, end: float) -> Shape:
        angles = np.arange(_CIRCLE) * math.tau / _CIRCLE
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        return shapely.Polygon(end * circle, [start * circle] if start > 1e-9 * end else [])


CHARTS = {each.kind: each for each in (Chart, Cylinder, Line, Rings)}


def strips(ends: Floats) -> Shape:
    """Intervals of a line, as a shape that is broader than any of them is long."""
    reach = np.ptp(ends) if len(ends) else 0.0
    return joined(shapely.box(ends[:, 0], -reach, ends[:, 1], reach))


def spans(shape: Shape) -> list[tuple[float, float]]:
    """The reverse."""
    return sorted((each.bounds[0], each.bounds[2]) for each in pieces(shape))
