"""The L¹ distance of a control from the one that belongs to an exact adjoint."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats, Ints, chunks, row_range
from ..._base.parallel import collectively, total
from ..._cutting import geometry, reference
from ..._cutting.cells import CellControl, on_simplices
from ..._cutting.law import ControlLaw
from ..._data.values import Datum
from ..._fem.control import Actuator
from ..._problem.model import ControlPart

_DIVISIONS = {0: (1, 1), 1: (32, 64), 2: (8, 12), 3: (2, 3)}
"""Of the coarser of the two lattices on which the controls are compared, for degree 1 and 2."""

_Values = tuple[Floats, Floats | None, Floats | None]
"""A switching function at some points of some simplices, and the bounds there if they vary."""


def control_error(adjoint: Datum, part: ControlPart, actuator: Actuator, found: CellControl, resolution: int) -> float:
    """The controls differ on a sliver that quadrature misses, so sub-cells are cut along both switching sets.

    Collective.
    """
    pair, patch, space = _Pair(adjoint, part, actuator, found), actuator.support.patch, actuator.support.space
    probes = reference.interior(reference.lattice(patch.dim, 2 * resolution)[0])
    flat, result = (_DIVISIONS[patch.dim][space.degree - 1] + (space.mesh.global_size < 2000)) * resolution, 0.0
    with collectively(space.comm):
        for batch in chunks(len(patch), len(probes)):
            rows = np.arange(batch.start, batch.stop)
            bands = [
                _safe_band(law, values[0], probes)
                for law, values in zip(pair.laws, pair.values(rows, probes), strict=True)
            ]
            is_ramp = (pair.laws[0].bands.slope[bands[0]] != 0) | (pair.laws[1].bands.slope[bands[1]] != 0)
            cut = (bands[0] < 0) | (bands[1] < 0) | (is_ramp & pair.varies)
            # The lattice's error falls with the square of its width, so two lattices extrapolate it away.
            coarse, fine = (pair.cut_distance(rows[cut], flat * k) for k in (1, 2))
            smooth = ~cut & (is_ramp | pair.varies)
            plain = ~cut & ~smooth
            steps = np.abs(pair.laws[0].bands.low[bands[0][plain]] - pair.laws[1].bands.low[bands[1][plain]])
            result += (4 * fine - coarse) / 3 + steps @ pair.measures[rows[plain]]
            result += pair.smooth_distance(rows[smooth], resolution)
    return abs(total(space.comm, result))


def _safe_band(law: ControlLaw, values: Floats, probes: Floats) -> Ints:
    """The band of each cell, or -1 if a level may cross it between the probes."""
    affine_part = values @ (probes @ np.linalg.pinv(probes))
    margin = 2 * row_range(np.abs(values - affine_part))[1]
    low, high = row_range(values)
    return law.classify(low - margin, high + margin)


class _Pair:
    """The exact control, and the one that was found."""

    def __init__(self, adjoint: Datum, part: ControlPart, actuator: Actuator, found: CellControl) -> None:
        self._adjoint, self._part, self._patch, self._found = adjoint, part, actuator.support.patch, found
        self.laws, self.measures, self._labels = (actuator.law, found.law), self._patch.measures, self._patch.labels
        self.varies = any(rows is not None for rows in actuator.bounds)

    def values(self, rows: Ints, points: Floats) -> tuple[_Values, _Values]:
        places, table = (
            geometry.map_points(self._patch.corners(rows), points),
            reference.basis(self._found.lattice.degree, points).T,
        )
        lower, upper = (None if each is None else each[rows] @ table for each in self._found.bounds)
        found = self._found.coefficients[rows] @ table, lower, upper
        if not self.varies:
            return (self._adjoint(places).T, None, None), found
        bounds = np.empty((2, len(points), len(rows)))
        for region in np.unique(labels := self._labels[rows]):
            bounds[:, :, labels == region] = self._part.exact_bounds(region, places[:, :, labels == region])
        return (
            self._adjoint(places).T,
            None if lower is None else bounds[0].T,
            None if upper is None else bounds[1].T,
        ), found

    def cut_distance(self, rows: Ints, divisions: int) -> float:
        nodes, simplices = reference.lattice(self._patch.dim, divisions)
        result = 0.0
        for part in chunks(len(rows), len(simplices)):
            both = self.values(rows[part], reference.interior(nodes))
            first, second = (law.between(*values) for law, values in zip(self.laws, both, strict=True))
            # Skip the many sub-cells on which both controls are one constant.
            marks = np.where(first == second, first, np.nan)[:, simplices]
            owner, simplex = np.nonzero((marks != marks[:, :, :1]).any(axis=2))
            controls = []
            corners = owner[:, None], simplices[simplex]
            for law, (switching, *bounds) in zip(self.laws, both, strict=True):
                lower, upper = (None if each is None else each[corners] for each in bounds)
                controls.append(replace(on_simplices(law, switching[corners]), bounds=(lower, upper)))
            result += float(controls[0].distances(controls[1]) @ self.measures[rows[part][owner]]) / len(simplices)
        return result

    def smooth_distance(self, rows: Ints, resolution: int) -> float:
        dim, result = self._patch.dim, 0.0
        points, weights = reference.composite(dim, 4, self._found.lattice.degree * resolution + (dim < 3))
        for part in chunks(len(rows), len(points)):
            first, second = (
                law.between(*values) for law, values in zip(self.laws, self.values(rows[part], points), strict=True)
            )
            result += float(np.abs(first - second) @ weights @ self.measures[rows[part]])
        return result
