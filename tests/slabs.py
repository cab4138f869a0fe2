"""An independent simulation of a drawing under a slab: a series solution, with the polygons of its DXF file."""

import json
import tomllib

import ezdxf
import numpy as np
import shapely
from scipy.optimize import brentq


def read_drawing(folder):
    """Each layer's value and shape, in metres."""
    values = {each["name"]: each["value"] for each in json.loads((folder / "layout.json").read_text())["zones"]}
    document, shapes = ezdxf.readfile(folder / "layout.dxf"), dict.fromkeys(values, shapely.Polygon())
    assert document.units == ezdxf.units.MM
    for name in values:
        outlines = document.modelspace().query(f"*[layer=='{name}']")
        assert all(each.dxftype() == "LWPOLYLINE" and each.closed for each in outlines)
        polygons = [shapely.Polygon(np.array(each.get_points("xy")) / 1000) for each in outlines]
        while polygons[1:]:
            polygons = [a ^ b for a, b in zip(polygons[::2], [*polygons[1::2], shapely.Polygon()], strict=False)]
        shapes[name] = polygons[0]
    return [(values[name], shapes[name]) for name in values]


def lost_in_an_opening(shape, width):
    """The share of a shape that is narrower than a width."""
    half, style = 0.49 * width, {"join_style": "mitre", "mitre_limit": 20}
    return (shape - shape.buffer(-half, **style).buffer(half, **style)).area / shape.area


def _modes(length, ratio, count):
    """Of -X'' = k² X with films at both ends, as cos(k x - phase) times a norm."""
    roots = [
        brentq(
            lambda k, n=n: k * length - 2 * np.arctan2(ratio, k) - n * np.pi, 0, (n + 1) * np.pi / length, xtol=1e-13
        )
        for n in range(count)
    ]
    k = np.array(roots)
    phase = np.arctan2(ratio, k)
    return k, phase, (length / 2 + np.sin(2 * phase) / (2 * k)) ** -0.5


def series_objective(file, zones):
    """For a box that is heated at its back, tracked at its front, and has films at the front and the sides."""
    problem = tomllib.loads(file.read_text(encoding="utf-8"))
    (width, height, thickness), kappa = problem["mesh"]["corners"][1], problem["equation"]["diffusion"]
    front, sides = (each["robin"] for each in problem["boundary"])
    (kx, px, nx), (ky, py, ny) = (
        _modes(each, sides["coefficient"] / kappa, int(5 * each / thickness)) for each in (width, height)
    )
    points, weights = np.polynomial.legendre.leggauss(4)
    loads = 0
    for value, shape in zones:
        for ring in shapely.get_rings(
            shapely.get_parts(shapely.orient_polygons(shapely.segmentize(shape, thickness / 8)))
        ):
            corners = shapely.get_coordinates(ring)
            steps = np.diff(corners, axis=0)
            x, y = (corners[:-1, None] + steps[:, None] * (points[:, None] + 1) / 2).reshape(-1, 2).T
            rule = (steps[:, 1, None] * weights / 2).ravel()
            loads += value * (np.sin(np.outer(x, kx) - px) / kx).T * rule @ np.cos(np.outer(y, ky) - py)
    k, rise = np.hypot(kx[:, None], ky), problem["objective"]["target"] - front["ambient"]
    state = (
        loads * np.outer(nx, ny) / (kappa * k * np.sinh(k * thickness) + front["coefficient"] * np.cosh(k * thickness))
    )
    means = [
        (np.sin(k * each - phase) + np.sin(phase)) / k * norm
        for k, phase, norm, each in ((kx, px, nx, width), (ky, py, ny, height))
    ]
    target = rise * np.outer(*means)
    return (np.sum((state - target) ** 2) + rise**2 * width * height - np.sum(target**2)) / 2
