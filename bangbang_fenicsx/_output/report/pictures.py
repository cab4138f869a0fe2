"""Draw a saved 3D solution with PyVista. Run as a program, by `rendering.render_in_3d`."""

import sys
from pathlib import Path

import numpy as np
import pyvista

from ..._base.arrays import Floats
from ..wording import label, number
from . import assumptions
from .colours import ACCENT, INK, OUTLINE, OUTSIDE
from .drawings import MOST_EDGES
from .paintings import Painting, paint, paint_sizes
from .rendering import FIELDS, VIEWER
from .scene import THINNEST, Scene
from .viewer import viewer_data

_SIZE = (1000, 760)
_SOFT_LIGHT = {"ambient": 0.82, "diffuse": 0.24}
"""Enough to tell the faces of a part apart, while its colours can still be read off the bar."""


def _add_painting(plotter: pyvista.Plotter, painting: Painting) -> None:
    bar = {
        "title": "", "vertical": True, "position_x": 0.84, "position_y": 0.14, "height": 0.72, "width": 0.06,
        "label_font_size": 22 if painting.digits < 7 else 16, "fmt": f"%.{painting.digits}g", "color": INK,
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
        **_SOFT_LIGHT,
    )
    if painting.has_outside:
        plotter.add_text(f"grey: {painting.outside}", position="lower_right", font_size=11, color=INK)


def _add_mesh(plotter: pyvista.Plotter, scene: Scene) -> bool:
    surface = scene.skin("solution", linear=True)
    if scene.saved.summary["cells"] > MOST_EDGES[3]:
        _add_painting(plotter, paint_sizes(surface))
    else:
        plotter.add_mesh(surface, color="#f3f5f7", show_edges=True, edge_color="#33526e", line_width=1, **_SOFT_LIGHT)
    return True


def _add_switching_sets(plotter: pyvista.Plotter, scene: Scene) -> bool:
    computed, exact = (scene.grid(name, 2) for name in ("switching_set", "exact_switching_set"))
    if exact is not None:
        plotter.add_mesh(exact, color=ACCENT, opacity=0.35)
    if computed is not None:
        plotter.add_mesh(computed, color="#5b8db8")
    facets = scene.saved.field("switching_set", "switch", 2)
    return exact is not None or bool(facets and scene.saved.is_visible(facets))


def _add_regions(
    plotter: pyvista.Plotter, surface: pyvista.DataSet, found: list[assumptions.Assumption], part: str
) -> None:
    for each in found:
        if len(cells := np.flatnonzero(np.isin(surface["region"], each.regions.get(part, [])))):
            plotter.add_mesh(surface.extract_cells(cells), color=each.colour, **_SOFT_LIGHT)


def _add_materials(plotter: pyvista.Plotter, scene: Scene) -> bool:
    """A material that the cuts miss shows through."""
    found, skin = assumptions.materials(scene.saved), scene.skin("solution", linear=True)
    body = scene.grid("solution", 3, linear=True)
    if len(found) < 2 or body is None:
        return False
    hidden = [each for each in found if not np.isin(skin["region"], each.regions["cells"]).any()]
    _add_regions(plotter, skin, found, "cells")
    for actor in plotter.actors.values() if hidden else ():
        actor.prop.opacity = 0.5
    _add_regions(plotter, body, hidden, "cells")
    return True


def _aim(plotter: pyvista.Plotter, scene: Scene, eye: Floats) -> None:
    """Fill the window, and leave room on the right for a colour bar."""
    plotter.enable_parallel_projection()
    camera, centre = plotter.camera, scene.box / 2
    camera.position, camera.up = centre + 3 * eye / np.linalg.norm(eye), np.eye(3)[scene.upright]
    camera.parallel_scale = (0.46 + 0.12 * scene.box.min()) * float(np.linalg.norm(scene.box))
    plotter.add_axes(color=INK, viewport=(0, 0, 0.15, 0.2))
    camera.focal_point, camera.clipping_range = centre, (0.5, 6)
    camera.SetWindowCenter(0.17 if plotter.scalar_bars else 0, 0)


def _add_dimensions(plotter: pyvista.Plotter, scene: Scene) -> None:
    ranges = (
        f"{name} {number(low, 3)} to {number(low + size, 3)}"
        for name, low, size in zip("xyz", scene.origin, scene.extent, strict=True)
    )
    stretch = THINNEST * scene.extent.max() / scene.extent.min()
    note = f"\ndrawn {stretch:.2g} times as thick" * bool(stretch > 1.05)
    unit = scene.saved.words.length_unit.replace("$", "").replace("|", "")  # VTK takes those for markup
    plotter.add_text(label(", ".join(ranges), unit) + note, position="upper_left", font_size=14, color=OUTLINE)


def _new_plotter(columns: int = 1) -> pyvista.Plotter:
    plotter = pyvista.Plotter(
        off_screen=True, window_size=[_SIZE[0] * columns, _SIZE[1]], shape=(1, columns), border=False
    )
    plotter.set_background("white")
    return plotter


def _draw(scene: Scene, view: str, painting: Painting | None, file: Path) -> None:
    plotter = _new_plotter()
    if painting:
        _add_painting(plotter, painting)
    if painting or {"mesh": _add_mesh, "switching_set": _add_switching_sets, "materials": _add_materials}[view](
        plotter, scene
    ):
        if painting and view != "adjoint" and (sensors := scene.grid("sensors", 0)) is not None:
            plotter.add_mesh(sensors, color=INK, point_size=16, render_points_as_spheres=True)
        if (
            outline := scene.whole_outline() if view in ("boundary_control", "switching_set") else scene.outline
        ).n_cells:
            plotter.add_mesh(outline, color=OUTLINE, line_width=2)
        _add_dimensions(plotter, scene)
        _aim(plotter, scene, scene.eye(painting.places if painting else None))
        plotter.screenshot(file)
    plotter.close()


def _draw_conditions(scene: Scene, file: Path) -> None:
    """From two opposite sides. If the part has an interface, the first view looks inside."""
    found, surface = assumptions.conditions(scene.saved), scene.on_boundary("surface")
    if not found or surface is None:
        return
    plotter, is_opened = _new_plotter(2), any(key.startswith("interface") for key in scene.saved.places)
    for column, eye in enumerate((scene.eye(), -scene.eye())):
        plotter.subplot(0, column)
        _add_regions(plotter, scene.opened(surface) if is_opened and not column else surface, found, "facets")
        if (outline := scene.whole_outline()).n_cells:
            plotter.add_mesh(outline, color=INK, line_width=2)
        _aim(plotter, scene, eye)
    plotter.subplot(0, 0)
    _add_dimensions(plotter, scene)
    plotter.screenshot(file)
    plotter.close()


def main(folder: Path, destination: Path, views: list[str]) -> None:
    print("trying OpenGL", flush=True)
    plotter = _new_plotter()
    plotter.add_mesh(pyvista.Triangle(), color="black")
    if plotter.screenshot().std() == 0:
        sys.exit("the picture stays blank")
    plotter.close()
    print("OpenGL works", flush=True)
    if not views:
        return
    scene = Scene(folder)
    paintings = {
        view: painting for view in FIELDS if (view in views or view == "deviation") and (painting := paint(scene, view))
    }
    for view in views:
        if view == "conditions":
            _draw_conditions(scene, destination / f"{view}.png")
        elif view in paintings or view not in FIELDS:
            _draw(scene, view, paintings.get(view), destination / f"{view}.png")
    if paintings:
        (destination / VIEWER).write_text(viewer_data(scene, paintings))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
