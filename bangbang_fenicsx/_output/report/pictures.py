"""Draw a saved solution with PyVista. Run as a program, by `rendering.render`."""

import sys
from pathlib import Path

import numpy as np
import pyvista

from .paintings import OUTSIDE, Painting, paint, paint_sizes
from .rendering import FIELDS, VIEWER
from .scene import Scene
from .viewer import viewer_data

_SIZE = (1000, 860)
_MOST_EDGES = {2: 40_000, 3: 150_000}
"""With more cells than this, their edges would fill the picture, so their size is shown instead."""
_INK, _EXACT = "#1f2933", "#e4572e"
_SOFT_LIGHT = {"ambient": 0.82, "diffuse": 0.24}
"""Enough to tell the faces of a part apart, while its colours can still be read off the bar."""


def _add_painting(plotter: pyvista.Plotter, scene: Scene, painting: Painting) -> None:
    bar = {
        "title": "", "vertical": True, "position_x": 0.84, "position_y": 0.12, "height": 0.76, "width": 0.07,
        "label_font_size": 24 if painting.digits < 7 else 16, "fmt": f"%.{painting.digits}g", "color": _INK,
    }  # fmt: skip
    plotter.add_mesh(
        painting.surface,
        scalars=painting.field,
        cmap=painting.colours,
        clim=(painting.low, painting.high),
        log_scale=painting.is_logarithmic,
        nan_color=OUTSIDE,
        interpolate_before_map=not painting.has_outside,
        scalar_bar_args=bar,
        line_width=18,
        lighting=scene.dim == 3,
        **_SOFT_LIGHT,
    )
    if painting.has_outside:
        plotter.add_text(f"grey: {painting.outside}", position="lower_right", font_size=12, color=_INK)


def _add_mesh(plotter: pyvista.Plotter, scene: Scene) -> None:
    surface = scene.skin("solution", linear=True)
    if scene.summary["cells"] > _MOST_EDGES[scene.dim]:
        _add_painting(plotter, scene, paint_sizes(surface))
    else:
        style = {"color": "#f3f5f7", "show_edges": True, "edge_color": "#33526e", "line_width": 1}
        plotter.add_mesh(surface, lighting=scene.dim == 3, **style, **_SOFT_LIGHT)


def _add_switching_sets(plotter: pyvista.Plotter, scene: Scene) -> None:
    dim = scene.dim
    computed, exact = (scene.grid(name, dim - 1) for name in ("switching_set", "exact_switching_set"))
    if exact is not None:
        exact = exact.translate((0, 0, -1e-3)) if dim == 2 else exact
        plotter.add_mesh(exact, color=_EXACT, line_width=7, opacity=1 if dim == 2 else 0.35, lighting=dim == 3)
    if computed is not None:
        plotter.add_mesh(computed, color=_INK if dim == 2 else "#5b8db8", line_width=2.5, lighting=dim == 3)


def _aim(plotter: pyvista.Plotter, scene: Scene, painting: Painting | None) -> None:
    """Fill the window, and leave room on the right for a colour bar."""
    plotter.enable_parallel_projection()
    camera, centre = plotter.camera, scene.box / 2
    if scene.dim == 2:
        camera.position, camera.up = centre + np.array([0, 0, 3]), (0, 1, 0)
        camera.parallel_scale = 0.54 * max(scene.box[1], scene.box[0] * _SIZE[1] / (0.82 * _SIZE[0]))
    else:
        eye = scene.eye(painting.places if painting else None)
        camera.position, camera.up = centre + 3 * eye / np.linalg.norm(eye), np.eye(3)[scene.upright]
        camera.parallel_scale = 0.53 * float(np.linalg.norm(scene.box))
        plotter.add_axes(color=_INK, viewport=(0, 0, 0.17, 0.17))
    camera.focal_point, camera.clipping_range = centre, (0.5, 6)
    camera.SetWindowCenter(0.17 if plotter.scalar_bars else 0, 0)


def _draw(scene: Scene, view: str, painting: Painting | None, file: Path) -> None:
    plotter = pyvista.Plotter(off_screen=True, window_size=list(_SIZE))
    plotter.background_color = "white"
    if painting:
        _add_painting(plotter, scene, painting)
    else:
        (_add_mesh if view == "mesh" else _add_switching_sets)(plotter, scene)
    if (
        view in ("control", "boundary_control", "state", "deviation")
        and (sensors := scene.grid("sensors", 0)) is not None
    ):
        plotter.add_mesh(sensors.translate((0, 0, 1e-3)), color=_INK, point_size=16, render_points_as_spheres=True)
    if scene.outline.n_cells and (scene.dim, view) != (3, "boundary_control"):  # that one is not cut
        plotter.add_mesh(scene.outline, color="#52606d", line_width=2)
    _aim(plotter, scene, painting)
    plotter.screenshot(file)
    plotter.close()


def main(folder: Path, destination: Path, views: list[str]) -> None:
    print("trying OpenGL", flush=True)
    plotter = pyvista.Plotter(off_screen=True, window_size=list(_SIZE))
    plotter.add_mesh(pyvista.Triangle(), color="black")
    if plotter.screenshot().std() == 0:
        sys.exit("the picture stays blank")
    plotter.close()
    print("OpenGL works", flush=True)
    if not views:
        return
    scene = Scene(folder)
    paintings = {view: painting for view in views if view in FIELDS and (painting := paint(scene, view))}
    for view in views:
        if view in paintings or view not in FIELDS:
            _draw(scene, view, paintings.get(view), destination / f"{view}.png")
    if scene.dim == 3 and paintings:
        (destination / VIEWER).write_text(viewer_data(scene, paintings))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
