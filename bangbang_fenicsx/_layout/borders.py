"""The borders between zones, as they slide.

A zone's core is what lies half a feature inside it. Each point belongs to the zone with the nearest core, so every
zone is a union of discs of the feature's width. Smooth displacements are added to those distances.
"""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy import ndimage
from scipy.interpolate import BSpline

from .._base.arrays import Floats, Ints
from .._cutting.law import ControlLaw
from .._data.drawings.shapes import Shape, pieces, solid
from .descent import Variation
from .rasters import Raster

_CORE, _AIM = 0.51, 0.56
"""In features: the depth of a core, and that which the penalty asks of a zone, so that no core is lost."""
_SOFTNESS = 0.8
"""In pixels: the width over which an image passes from one zone to the next."""
_ROUNDING = 0.5
"""In features: the borders start as smoothed over so much, which rounds their cusps."""
_KNOTS = 3.0
"""The spacing of the displacements' splines, in features."""
_DIRECTIONS = 8
"""In so many, the width of a zone is measured."""
_SETTING = 0.02
"""A parameter of 1 moves a border by a feature, or a setting by this share of their spread."""


def nearness(raster: Raster, shapes: Sequence[Shape], feature: float, speck: float = 0.0) -> Floats:
    """For each shape, minus the distance from its core. A core that is shorter than a `speck` does not count."""
    cores = (pieces(each.buffer(-_CORE * feature)) for each in shapes)
    kept = (shapely.MultiPolygon([each for each in own if each.length > 2 * speck]) for own in cores)
    return np.array([raster.depths(each, 4 * max(feature, raster.steps[0])) for each in kept])


def partition(raster: Raster, outline: Shape, fields: Floats) -> list[Shape]:
    """Where each field is the greatest."""
    shapes, rest = [], outline
    for number in range(len(fields) - 1, 0, -1):
        ahead = raster.above_zero(fields[number] - fields[:number].max(axis=0))
        shapes.append(solid(rest & ahead))
        rest = solid(rest - ahead)
    return [rest, *shapes[::-1]]


class Borders:
    """A `Form`. Its parameters are the coefficients of each zone's displacement, and the changes of the settings."""

    reach = 3.0

    def __init__(
        self,
        raster: Raster,
        fields: Floats,
        depths: Floats,
        measures: Floats,
        feature: float,
        values: Floats,
        law: ControlLaw,
        weights: tuple[float, float],
    ) -> None:
        """`depths` are those within the outline.

        `weights` are of a narrow feature or a passed bound, and of a displacement.
        """
        self._fields = ndimage.gaussian_filter(fields, (0, *(_ROUNDING * feature / raster.steps)), mode="nearest")
        self._depths, self._measures, self._feature = depths.ravel(), measures, feature
        self._values, self._law, self._weights = values, law, weights
        self._softness, self._pixel = _SOFTNESS * raster.steps[0], raster.steps[0] / feature
        self._bases = [_splines(count, _KNOTS / self._pixel) for count in raster.counts]
        self._shape = len(fields), *(each.shape[1] for each in self._bases)
        self._offsets, self._excesses = _offsets(raster.counts, _AIM / self._pixel)
        self._area = self._pixel ** (1 + (raster.counts[1] > 1))
        self.size = math.prod(self._shape) + len(values)
        shares = self._shares(fields)
        self._image, self._areas = np.tensordot(values, shares, 1), np.tensordot(shares, measures)
        self._is_free, self._unit = (law.lower < values) & (values < law.upper), _SETTING * np.ptp(values)

    def displaced(self, parameters: Floats) -> Floats:
        coefficients = parameters[: -len(self._values)].reshape(self._shape)
        return self._fields + self._bases[0] @ (self._feature * coefficients) @ self._bases[1].T

    def vary(self, parameters: Floats, stiffness: float) -> Variation:
        """A zone between its bounds keeps its total as it grows, since the objective is stiffest along the totals."""
        law, count, measures, fields = self._law, len(self._values), self._measures, self.displaced(parameters)
        areas = np.tensordot(shares := self._shares(fields), measures)
        wanted = (self._values + self._unit * parameters[-count:]) * self._areas / areas
        values, thinning = np.where(self._is_free, wanted, self._values), self._is_free / areas

        def to_parameters(by_shares: Floats, by_values: Floats) -> Floats:
            by_shares = by_shares - (by_values * thinning * values)[:, None, None] * measures
            by_fields = shares * (by_shares - (shares * by_shares).sum(axis=0)) / self._softness
            return np.append(self._to_coefficients(by_fields), self._unit * self._areas * thinning * by_values)

        def pull_back(gradient: Floats) -> Floats:
            return to_parameters(values[:, None, None] * gradient, np.tensordot(shares, gradient))

        moves, (penalty, by_fields) = parameters[:-count], self._narrowness(fields)
        penalty += float(
            self._weights[1] * (moves @ moves) / 2 + law.cost(values) @ areas - law.cost(self._values) @ self._areas
        )
        gradient = np.pad(self._to_coefficients(by_fields) + self._weights[1] * moves, (0, count))
        beyond = (values - np.clip(values, law.lower, law.upper)) / self._unit
        penalty += self._weights[0] * float(beyond @ beyond) / 2
        if law.tikhonov or law.sparsity or beyond.any():
            slopes = (law.tikhonov * values + law.sparsity * np.sign(values)) * areas + self._weights[
                0
            ] * beyond / self._unit
            gradient += to_parameters(law.cost(values)[:, None, None] * measures, slopes)
        return Variation(np.tensordot(values, shares, 1) - self._image, pull_back, penalty, gradient)

    def _shares(self, fields: Floats) -> Floats:
        powers = np.exp(np.maximum((fields - fields.max(axis=0)) / self._softness, -30))
        return powers / powers.sum(axis=0)

    def _to_coefficients(self, by_fields: Floats) -> Floats:
        return self._feature * (self._bases[0].T @ by_fields @ self._bases[1]).ravel()

    def _narrowness(self, fields: Floats) -> tuple[float, Floats]:
        """In a band, the depths on either side of a point add up to the band's width, less their distance."""
        flat, pixels = fields.reshape(len(fields), -1), np.arange(fields[0].size)
        first = flat.argmax(axis=0)
        second = np.where(np.arange(len(flat))[:, None] == first, -np.inf, flat).argmax(axis=0)

        def depth(zones: Ints, at: Ints) -> tuple[Floats, Ints]:
            """In features. And the zone that limits it, which is the zone itself where the outline does."""
            rivals = np.where(first[at] == zones, second[at], first[at])
            inner = (flat[zones, at] - flat[rivals, at]) / 2
            return np.minimum(inner, self._depths[at]) / self._feature, np.where(
                inner < self._depths[at], rivals, zones
            )

        own, _ = depth(first, pixels)
        near = np.flatnonzero((own > 0) & (own < _AIM))
        penalty, gradient, weight = 0.0, np.zeros_like(flat), self._weights[0] * self._area / len(self._offsets)
        for offset, excess in zip(self._offsets, self._excesses, strict=True):
            sides = [np.clip(near + sign * offset, 0, len(pixels) - 1) for sign in (1, -1)]
            lacks = -sum(depth(first[near], each)[0] for each in sides) - 2 * excess * self._pixel
            misses, is_shallow = np.clip(lacks, 0, own[near]), own[near] < lacks
            penalty += weight * (misses @ misses) / 2
            for at, sign, is_used in (
                (near, 1, is_shallow),
                *((each, -1, ~is_shallow & (lacks > 0)) for each in sides),
            ):
                zones, forces = first[near[is_used]], sign * weight * misses[is_used] / (2 * self._feature)
                np.add.at(gradient, (zones, at[is_used]), forces)
                np.add.at(gradient, (depth(zones, at[is_used])[1], at[is_used]), -forces)
        return penalty, gradient.reshape(fields.shape)


def _splines(count: int, spacing: float) -> Floats:
    """Cubic ones at the centres of so many pixels, with their knots about the middle."""
    if count == 1:
        return np.ones((1, 1))
    reach = math.ceil(count / 2 / spacing) + 3
    return BSpline.design_matrix(
        np.arange(count) - (count - 1) / 2, spacing * np.arange(-reach, reach + 1), 3
    ).toarray()


def _offsets(counts: tuple[int, int], radius: float) -> tuple[Ints, Floats]:
    """Steps of at least a radius among the pixels, as flat indices; and by how much each is longer."""
    angles = np.arange(_DIRECTIONS if counts[1] > 1 else 1) * math.pi / _DIRECTIONS
    trials = np.round(
        (radius + np.arange(0, 2, 0.1))[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    )
    steps = trials[(np.linalg.norm(trials, axis=2) >= radius).argmax(axis=0), np.arange(len(angles))]
    return steps.astype(int) @ (counts[1], 1), np.linalg.norm(steps, axis=1) - radius
