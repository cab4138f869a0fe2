"""Drawings that someone has made or edited."""

import json
import math

import ezdxf
import pytest
from support import unit_box

from bangbang_fenicsx import BangBangWarning, InputError, Problem, simulate

SQUARE = [(20, 20), (60, 20), (60, 60), (20, 60)]
ON = {"layer": "foil@1e6"}


@pytest.fixture(scope="module")
def problem():
    return Problem(unit_box(2, 3, 0.1), control={"lower": 0, "upper": 2e6})


def power(problem, path):
    """With the value 1e6, it is the area in mm²."""
    return simulate(problem, design=path, levels=1, estimates=False).summary["control_integral"]


def drawn(path, draw, units=ezdxf.units.MM):
    document = ezdxf.new(units=units)
    draw(document.modelspace())
    document.saveas(path / "drawing.dxf")
    return path / "drawing.dxf"


def square(space, attributes=ON, points=SQUARE):
    space.add_lwpolyline(points, close=True, dxfattribs=attributes)


def slot(space):
    space.add_line((30, 40), (70, 40), ON)
    space.add_line((30, 60), (70, 60.00001), ON)
    space.add_arc((70, 50), 10, -90, 90, dxfattribs=ON)
    space.add_arc((-30, 50), 10, -90, 90, dxfattribs=ON | {"extrusion": (0, 0, -1)})


def hatched(space):
    hatch = space.add_hatch(dxfattribs=ON)
    hatch.paths.add_polyline_path(SQUARE)
    hatch.paths.add_edge_path().add_arc((40, 40), 10)


def block(space):
    space.doc.blocks.new("pad").add_circle((0, 0), 2)
    space.add_blockref("pad", (20, 20), ON).set_scale(2).grid((2, 3), (20, 20))


def annotated(space):
    square(space)
    square(space)
    space.add_text("foil")
    space.add_linear_dim((0, -9), (20, 20), (60, 20)).render()
    space.doc.layers.add("frame").off()
    space.add_line((0, 0), (999, 0), {"layer": "frame"})


@pytest.mark.parametrize(
    ("draw", "area"),
    [
        (
            lambda space: space.add_lwpolyline([(20, 50, 1), (60, 50, 0)], "xyb", close=True, dxfattribs=ON),
            200 * math.pi,
        ),
        (
            lambda space: [square(space), space.add_circle((40, 40), 10, ON), space.add_circle((40, 40), 5, ON)],
            1600 - 75 * math.pi,
        ),
        (lambda space: space.add_ellipse((50, 50), (30, 10), 0.5, dxfattribs=ON), 500 * math.pi),
        (
            lambda space: [
                space.add_open_spline([(20, 20), (50, 80), (80, 20)], 2, dxfattribs=ON),
                space.add_line((20, 20), (80, 20), ON),
            ],
            1200,
        ),
        (slot, 800 + 100 * math.pi),
        (hatched, 1600 - 100 * math.pi),
        (lambda space: [hatched(space), square(space), space.add_circle((40, 40), 10, ON)], 1600 - 100 * math.pi),
        (block, 6 * 16 * math.pi),
        (annotated, 1600),
        (lambda space: [square(space), space.add_circle((80, 80), 10, {"layer": "more@2e6"})], 1600 + 200 * math.pi),
    ],
)
def test_each_kind_of_outline_has_its_area(draw, area, problem, tmp_path):
    assert power(problem, drawn(tmp_path, draw)) == pytest.approx(area, rel=2e-4)


def test_the_unit_is_that_which_it_states(problem, tmp_path):
    inch = drawn(tmp_path, lambda space: square(space, points=[(1, 1), (2, 1), (2, 2), (1, 2)]), ezdxf.units.IN)
    assert power(problem, inch) == pytest.approx(25.4**2)
    with pytest.raises(InputError, match="states no unit"):
        power(problem, drawn(tmp_path, square, 0))


def test_a_single_layer_without_a_value_takes_the_upper_bound(problem, tmp_path):
    with pytest.warns(BangBangWarning, match="takes the upper bound"):
        assert power(problem, drawn(tmp_path, lambda space: square(space, {}))) == pytest.approx(3200)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda space: space.add_lwpolyline(SQUARE, dxfattribs=ON), r"an outline is open at \(20, 20\) mm"),
        (
            lambda space: square(space, points=[SQUARE[each] for each in (0, 2, 1, 3)]),
            r"an outline crosses itself at \(40, 40\) mm",
        ),
        (lambda space: [square(space), space.add_circle((60, 40), 10, ON)], r"two outlines cross at \(60, [35]0\) mm"),
        (
            lambda space: space.add_circle((150, 50), 10, ON),
            r"the shape at \(150, 50\S*\) mm lies off the control's place",
        ),
        (
            lambda space: [square(space), space.add_circle((40, 40), 9, {"layer": "b@1"})],
            r"at \(40, 40\S*\) mm it overlaps 'b@1'",
        ),
        (lambda space: square(space, ON | {"const_width": 2}), "a polyline with a width"),
    ],
)
def test_a_doubtful_drawing_is_refused_with_its_layer_and_position(draw, message, problem, tmp_path):
    with pytest.raises(InputError, match=f"drawing.dxf: layer 'foil@1e6': {message}"):
        power(problem, drawn(tmp_path, draw))


def test_values_come_from_the_record_beside_a_drawing(problem, tmp_path):
    file = drawn(tmp_path, lambda space: square(space, {"layer": "zone_1"}))
    with pytest.raises(InputError, match="layer 'zone_1': it has no value"):
        power(problem, file)
    zone = {"name": "zone_1", "value": 5e5, "polygons": [[[[0, 0], [0.1, 0], [0, 0.1]]]]}
    (tmp_path / "layout.json").write_text(json.dumps({"axes": ["x", "y"], "zones": [zone]}))
    assert (power(problem, file), power(problem, tmp_path / "layout.json")) == pytest.approx((800, 2500))


@pytest.mark.parametrize("name", ["drawing.dxf", "layout.json"])
@pytest.mark.parametrize("content", [b"", b"\x89PNG\0\0", b"[1]", b'{"zones": [{"value": 1, "polygons": [[1]]}]}'])
def test_another_kind_of_file_is_refused(name, content, problem, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        power(problem, tmp_path / name)
