"""Draw a saved solution with PyVista. Run as a program, by `rendering.render`."""

import json
import sys
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from .._arrays import Floats, Ints, chunks
from .._hdf5 import open_hdf5
from .._simplex.geometry import signed_volumes

_SIZE = (1000, 860)
_MOST_EDGES = {2: 40_000, 3: 150_000}
"""With more cells than this, their edges would fill the picture, so their size is shown instead."""
_CELL_TYPES = {
    (2, 3): "TRIANGLE", (2, 6): "QUADRATIC_TRIANGLE", (3, 4): "TETRA", (3, 10): "QUADRATIC_TETRA",
    (1, 2): "LINE",
}  # fmt: skip
_INK, _EXACT = "#1f2933", "#e4572e"


class Scene:
    """A result folder's grids, moved into the unit box because OpenGL works in single precision."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        self.dim: int = self.summary["dimension"]
        with open_hdf5(folder / "solution.h5") as heavy:
            points = heavy["points"][()]
        self.origin, self.extent = points.min(axis=0), np.ptp(points, axis=0)
        self.box = np.pad(self.extent / self.extent.max(), (0, 3 - self.dim))

    def grid(self, name: str, dim: int, sliced: bool = False, linear: bool = False) -> Any:
        """A grid with its fields, or None if it is absent or empty. In 3D, `sliced` cuts it on three planes."""
        if not (self.folder / f"{name}.h5").exists():
            return None
        with open_hdf5(self.folder / f"{name}.h5") as heavy:
            arrays = {key: dataset[()] for key, dataset in heavy.items()}
        points, cells = self._scaled(arrays["points"]), arrays["cells"]
        cells, kept = cells[:, : dim + 1] if linear else cells, np.ones(len(cells), bool)
        if "cell_switch" in arrays:
            kept = arrays["cell_switch"] >= 0  # -1 marks the placeholder in an empty set
        planes = self.focus
        if sliced and dim == 3:
            side = (points > planes).astype(np.uint8) @ np.array([1, 2, 4], np.uint8)
            kept = (side[cells] != side[cells[:, :1]]).any(axis=1)
        if not kept.any():
            return None
        kind = pyvista.CellType[_CELL_TYPES[dim, cells.shape[1]]]
        grid = pyvista.UnstructuredGrid({kind: cells[kept]}, np.pad(points, ((0, 0), (0, 3 - self.dim))))
        for key, values in arrays.items():
            centre, _, field = key.partition("_")
            if field:
                (grid.point_data if centre == "point" else grid.cell_data)[field] = (
                    values if centre == "point" else values[kept]
                )
        if linear:
            grid.cell_data["cell size"] = np.abs(_signed_sizes(points, cells[kept])) ** (1 / dim) * self.extent.max()
        if sliced and dim == 3:
            return pyvista.merge([grid.slice(axis, planes) for axis in "xyz"], merge_points=False)
        return grid

    @cached_property
    def focus(self) -> Floats:
        """Where the slices meet: at the centre of the switching set, or else of the domain's box."""
        with open_hdf5(self.folder / "switching_set.h5") as heavy:
            points = self._scaled(heavy["points"][()])
        centre = points.mean(axis=0) if len(points) > self.dim else self.box[: self.dim] / 2
        return centre - 3e-4 * self.box[: self.dim]  # off any plane of symmetry, where mesh facets lie

    @cached_property
    def fields(self) -> Any:
        return self.grid("solution", self.dim, sliced=True)

    @cached_property
    def outline(self) -> Any:
        """The boundary in 2D, and its sharp edges in 3D."""
        with open_hdf5(self.folder / "solution.h5") as heavy:
            points, cells = self._scaled(heavy["points"][()]), heavy["cells"][:, : self.dim + 1]
        if self.dim == 2:
            cells.sort(axis=1)
            edges = np.sort(cells[:, [0, 0, 1]] * len(points) + cells[:, [1, 2, 2]], axis=None)
            single = edges[(np.diff(edges, prepend=-1) != 0) & (np.diff(edges, append=-1) != 0)]
            ends = np.pad(points[np.stack(np.divmod(single, len(points)), axis=1).ravel()], ((0, 0), (0, 1)))
            return pyvista.line_segments_from_points(ends)
        inverted = _signed_sizes(points, cells) < 0  # sharp edges are found from the normals
        cells[inverted] = cells[inverted][:, [1, 0, 2, 3]]
        solid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: cells}, points)
        return solid.extract_feature_edges(30, non_manifold_edges=False, manifold_edges=False)

    def _scaled(self, points: Floats) -> Floats:
        return (points - self.origin) / self.extent.max()


def _signed_sizes(points: Floats, cells: Ints) -> Floats:
    return np.concatenate([signed_volumes(points[cells[part]]) for part in chunks(len(cells), 16)])


def _colour(plotter: Any, grid: Any, field: str, **style: Any) -> None:
    if grid is None:
        return
    low, high = grid.get_data_range(field)
    if "cmap" not in style:  # a field of both signs is white at zero
        is_signed = min(-low, high) > 0.02 * (high - low)
        style |= {"cmap": "RdBu_r", "clim": (-max(-low, high), max(-low, high))} if is_signed else {"cmap": "viridis"}
    if low == high:
        style["clim"] = (low - (abs(low) or 1), high + (abs(high) or 1))
        style["log_scale"] = False
    bar = {
        "title": "", "vertical": True, "position_x": 0.85, "position_y": 0.12, "height": 0.76, "width": 0.07,
        "label_font_size": 24, "fmt": "%.3g", "color": _INK,
    }  # fmt: skip
    plotter.add_mesh(grid, scalars=field, scalar_bar_args=bar, lighting=False, **style)


def draw(plotter: Any, scene: Scene, view: str) -> None:
    dim = scene.dim
    if view in ("state", "adjoint"):
        _colour(plotter, scene.fields, view)
    elif view == "control":
        _colour(plotter, scene.grid("control", dim, sliced=True), "control", cmap="coolwarm")
    elif view == "mesh":
        grid = scene.grid("solution", dim, sliced=True, linear=True)
        if scene.summary["cells"] > _MOST_EDGES[dim]:
            sizes = np.quantile(grid["cell size"], [0.002, 1])
            _colour(
                plotter,
                grid,
                "cell size",
                cmap="magma",
                log_scale=True,
                clim=(min(sizes[0], sizes[1] / 2), sizes[1]),
            )
        elif grid is not None:
            plotter.add_mesh(grid, color="#f3f5f7", show_edges=True, edge_color="#33526e", line_width=1, lighting=False)
    else:
        computed, exact = (scene.grid(name, dim - 1) for name in ("switching_set", "exact_switching_set"))
        if exact is not None:
            exact = exact.translate((0, 0, -1e-3)) if dim == 2 else exact
            plotter.add_mesh(exact, color=_EXACT, line_width=7, opacity=1 if dim == 2 else 0.35, lighting=dim == 3)
        if computed is not None:
            plotter.add_mesh(computed, color=_INK if dim == 2 else "#5b8db8", line_width=2.5, lighting=dim == 3)
    if scene.outline.n_cells:
        plotter.add_mesh(scene.outline, color="#6b7785", line_width=2)
    _aim(plotter, scene)


def _aim(plotter: Any, scene: Scene) -> None:
    """Fill the window, and leave room on the right for a colour bar."""
    plotter.enable_parallel_projection()
    camera, centre = plotter.camera, scene.box / 2
    if scene.dim == 2:
        camera.position, camera.up = centre + np.array([0, 0, 3]), (0, 1, 0)
        camera.parallel_scale = 0.52 * max(scene.box[1], scene.box[0] * _SIZE[1] / (0.82 * _SIZE[0]))
    else:
        camera.position, camera.up = centre + np.array([2.4, 1.7, 1.5]), (0, 0, 1)
        camera.parallel_scale = 0.5 * float(np.linalg.norm(scene.box))
        plotter.add_axes(color=_INK, viewport=(0, 0, 0.17, 0.17))
    camera.focal_point, camera.clipping_range = centre, (0.5, 6)
    camera.SetWindowCenter(0.17 if plotter.scalar_bars else 0, 0)


def main(folder: Path, destination: Path, views: list[str]) -> None:
    print("trying OpenGL", flush=True)
    plotter = pyvista.Plotter(off_screen=True, window_size=list(_SIZE))
    plotter.add_mesh(pyvista.Triangle(), color="black")
    if plotter.screenshot().std() == 0:
        sys.exit("the picture stays blank")
    plotter.close()
    print("OpenGL works", flush=True)
    scene = Scene(folder) if views else None
    for view in views:
        assert scene is not None
        plotter = pyvista.Plotter(off_screen=True, window_size=list(_SIZE))
        plotter.background_color = "white"
        draw(plotter, scene, view)
        plotter.screenshot(destination / f"{view}.png")
        plotter.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
