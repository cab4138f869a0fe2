"""A 3D result's grids as surfaces to draw: the part, with a quarter cut out."""

from functools import cached_property
from pathlib import Path

import numpy as np
import pyvista
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

from ..._base.arrays import Floats, Ints, chunks
from ..._base.hdf5 import open_hdf5, read_grid
from ..._cutting.geometry import signed_volumes
from .saved import Saved

_CELL_TYPES = {
    (0, 1): "VERTEX", (2, 3): "TRIANGLE", (3, 4): "TETRA", (3, 10): "QUADRATIC_TETRA",
}  # fmt: skip
_MIRRORED = np.array([1, 0, 2, 3, 4, 6, 5, 8, 7, 9])
"""A tetrahedron's nodes in the other orientation."""
_SHARP = 30
"""Faces that meet at more than so many degrees get a line between them."""
THINNEST = 0.1
"""A side of the part's box is stretched to this share of the longest, or its cuts could not be read."""


class Scene:
    """All coordinates are moved into the unit box, because OpenGL works in single precision."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.saved = folder, Saved(folder)
        with open_hdf5(folder / "solution.h5") as heavy:
            points = heavy["points"][()]
        self.origin, self.extent = points.min(axis=0), np.ptp(points, axis=0)
        self.box = np.maximum(self.extent / self.extent.max(), THINNEST)
        self.upright = 2 - int(np.argmin((self.extent / self.extent.max())[::-1].round(2)))
        """The axis along which the part is thinnest."""

    def grid(self, name: str, dim: int, linear: bool = False) -> pyvista.UnstructuredGrid | None:
        """A grid with its fields, or None if it is absent or empty."""
        arrays = read_grid(self.folder, name)
        if not arrays or (arrays.get("cell_switch", np.zeros(1)) < 0).all():  # the placeholder in an empty set
            return None
        points, cells = self.scaled(arrays["points"]), arrays["cells"][:, : dim + 1 if linear else None]
        fields = {key: values for key, values in arrays.items() if key.startswith(("point_", "cell_"))}
        if dim == 3:
            sizes = _signed_sizes(arrays["points"], cells[:, :4])
            fields["cell_cell size"] = np.cbrt(np.abs(sizes))
            cells[sizes < 0] = cells[sizes < 0][:, _MIRRORED[: cells.shape[1]]]  # format 1 has both orientations
        if name == "control":
            points, cells = _welded(points, cells)
        grid = pyvista.UnstructuredGrid({pyvista.CellType[_CELL_TYPES[dim, cells.shape[1]]]: cells}, points)
        for key, values in fields.items():
            centre, _, field = key.partition("_")
            (grid.point_data if centre == "point" else grid.cell_data)[field] = values
        return grid

    def skin(self, name: str, linear: bool = False) -> pyvista.DataSet:
        """What can be seen of a grid that fills the domain."""
        grid = self.grid(name, 3, linear)
        assert grid is not None
        return _joined([self.opened(_surface(grid)), *self._cuts(grid)])

    def on_boundary(self, name: str) -> pyvista.DataSet | None:
        grid = self.grid(name, 2)
        return None if grid is None else _surface(grid)

    @cached_property
    def fields(self) -> pyvista.DataSet:
        return self.skin("solution")

    @cached_property
    def outline(self) -> pyvista.DataSet:
        """The sharp edges, and the rims of the cuts."""
        grid = self.grid("solution", 3, linear=True)
        assert grid is not None
        return _joined([self.opened(_edges(_surface(grid))), *map(_edges, self._cuts(grid))])

    def whole_outline(self) -> pyvista.DataSet:
        grid = self.grid("solution", 3, linear=True)
        assert grid is not None
        return _edges(_surface(grid))

    def eye(self, interest: Floats | None = None) -> Floats:
        """The direction to the camera: into the cut, and from below if the points of interest lie there."""
        is_below = interest is not None and len(interest) and interest[:, self.upright].mean() < 0.35 * self.box.min()
        height = 1.5 + 2.5 * (1 - self.box.min())  # a plate is seen more from above
        return np.insert([2.4, 1.7], self.upright, -height if is_below else height)

    def opened(self, surface: pyvista.PolyData) -> pyvista.DataSet:
        """Without the quarter that faces the camera."""
        first, second = self._normals
        kept, rest = surface.clip(first, self._focus, return_clipped=True)
        return _joined([kept, rest.clip(second, self._focus) if rest.n_cells else rest])

    def scaled(self, points: Floats) -> Floats:
        return (points - self.origin) / self.extent * self.box

    def _cuts(self, grid: pyvista.UnstructuredGrid) -> list[pyvista.PolyData]:
        planes = [grid.slice(normal, self._focus) for normal in self._normals]
        pairs = zip(planes, self._normals[::-1], strict=True)
        return [plane.clip(normal, self._focus, invert=False) for plane, normal in pairs if plane.n_cells]

    @property
    def _normals(self) -> Floats:
        return np.delete(np.eye(3), self.upright, axis=0)

    @cached_property
    def _focus(self) -> Floats:
        """Where the cuts meet: near the centre of the switching set, or else of the domain's box."""
        with open_hdf5(self.folder / "switching_set.h5") as heavy:
            points = self.scaled(heavy["points"][()])
        centre = np.clip(points.mean(axis=0), self.box / 4, self.box * 0.75) if len(points) > 3 else self.box / 2
        return centre - 3e-4 * self.box  # off any plane of symmetry, where mesh facets lie


def _signed_sizes(points: Floats, cells: Ints) -> Floats:
    return np.concatenate([signed_volumes(points[cells[part]]) for part in chunks(len(cells), 16)])


def _welded(points: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """Join the pieces of cut cells, or their inner faces would count as surface."""
    keys = np.rint(points * (2**21 - 1) + 0.123).astype(np.int64) @ (1 << np.array([0, 21, 42]))
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    return points[first], number[cells]


def _surface(grid: pyvista.DataSet) -> pyvista.PolyData:
    surface = vtkGeometryFilter()
    surface.SetInputData(grid)
    surface.Update()
    return pyvista.wrap(surface.GetOutput())


def _edges(surface: pyvista.PolyData) -> pyvista.PolyData:
    return surface.extract_feature_edges(_SHARP, non_manifold_edges=False, manifold_edges=False, clear_data=True)


def _joined(parts: list[pyvista.DataSet]) -> pyvista.DataSet:
    solid = [part for part in parts if part.n_cells]
    return _surface(pyvista.merge(solid, merge_points=False)) if solid else pyvista.PolyData()
