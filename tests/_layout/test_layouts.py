"""Layouts against a series solution, their own drawings, and the optimum."""

import json
import math
import signal
import subprocess
import sys
import time
import warnings
from contextlib import closing

import dolfinx
import numpy as np
import pytest
import shapely
from slabs import lost_in_an_opening, read_drawing, series_objective
from support import CASES, COMM, bangbang, environment, launch, summary_of, system_of, unit_box, write

from bangbang_fenicsx import InputError, Problem, layout, load_result, read_problem, simulate, solve
from bangbang_fenicsx._linalg.petsc_options import repeatable

SLAB = (CASES / "layouts" / "glass_pane.toml").read_text("utf-8")
SMALL_SLAB = SLAB.replace("0.12, 0.08, 0.003", "0.036, 0.024, 0.003").replace("24, 16, 1", "9, 6, 1")
FILM = {"coefficient": 3, "ambient": 0}


def heated(mesh, control=None, **more):
    """Its films draw the rim down, so the optimum is grey inside."""
    keywords = {"boundary": [{"where": "all", "robin": FILM}], "reaction": 4, "objective": {"target": 1}} | more
    return Problem(
        mesh, control=control if isinstance(control, list) else {"lower": 0, "upper": 40, **(control or {})}, **keywords
    )


def limited(budget):
    controls = [
        {"name": "foil", "where": "x < 0.75", "lower": 0, "upper": 40},
        {"name": "bar", "where": "x > 0.75", "uniform": True, "total": True, "lower": 0, "upper": 9},
    ]
    constraints = {"budget": budget, "state_upper": 0.9}
    return heated(unit_box(2, 8), controls, constraints=constraints, equation={"nonlinearity": "state^3"})


def shapes_in(folder):
    record = json.loads((folder / "layout.json").read_text())
    return [shapely.MultiPolygon([(outer, holes) for outer, *holes in each["polygons"]]) for each in record["zones"]]


@pytest.mark.parallel
@pytest.mark.sweep()
def test_zones_are_what_their_files_say(folder):
    file = write(folder / "slab.toml", SMALL_SLAB)
    problem, out = read_problem(file), folder / "out"
    result = layout(problem, zones=3, feature=0.002, dofs=8000, out=out, report=False)
    zones, facts, whole = read_drawing(out), result.summary["layout"], shapely.box(0, 0, 0.036, 0.024)
    assert result.objective == pytest.approx(series_objective(file, zones), rel=0.05)
    assert facts["best_objective"] <= result.objective
    curve = facts["rms_by_zone_count"]
    assert curve[0] > 3 * curve[1] > 4 * curve[2]
    assert curve[0] == pytest.approx(result.summary["uniform_rms_deviation"], rel=0.02)
    assert (
        sum(shape.area for _, shape in zones)
        == pytest.approx(whole.area)
        == shapely.union_all([each for _, each in zones]).area
    )
    for (value, shape), figures in zip(zones, facts["zones"], strict=True):
        assert (figures["area"], figures["total"]) == pytest.approx((shape.area, value * shape.area))
        assert lost_in_an_opening(shape, 0.002) < 1e-3
        assert (shape ^ shapely.affinity.scale(shape, -1, 1, origin=whole.centroid)).area < 0.01 * shape.area
        assert result.control([[*shape.representative_point().coords[0], 0]]) == pytest.approx(value)
    assert load_result(out).summary == summary_of(out)
    plain = {"degree": 2, "levels": 1, "estimates": False}
    found = [
        simulate(problem, design=each, **plain).objective for each in (out, out / "layout.json", out / "layout.dxf")
    ]
    again = read_problem(out / "zones.toml")
    assert [*found, simulate(again, **plain).objective] == pytest.approx([found[0]] * 4, rel=1e-6)
    assert solve(again, **plain).objective == pytest.approx(found[0], rel=0.1)


@pytest.mark.sweep()
def test_a_pattern_beats_its_rounding_and_is_drawn(tmp_path):
    file = write(tmp_path / "slab.toml", SMALL_SLAB + '[units]\nstate = "<b>"\nlength = "m"\npower = "W"\n')
    job = bangbang("layout", file, "--on-off", "--feature", 0.002, "--dofs", 4000, cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    out = tmp_path / "results" / "slab_layout"
    ((value, shape),), summary = read_drawing(out), summary_of(out)
    assert (value, summary["layout"]["kind"]) == (2500, "on-off")
    assert summary["objective"] == pytest.approx(series_objective(file, [(value, shape)]), rel=0.05)
    assert summary["rms_deviation"] < summary["uniform_rms_deviation"] / 5
    assert max(lost_in_an_opening(each, 0.002) for each in (shape, shapely.box(0, 0, 0.036, 0.024) - shape)) < 1e-4
    page = (out / "report.html").read_text("utf-8")
    assert "What is to be made?" in page
    assert "<b>" not in page
    assert (out / "figures" / "layout.png").exists()
    assert 'width="36mm"' in (out / "layout.svg").read_text()


def test_a_clean_optimum_keeps_its_outline(folder):
    problem = Problem(unit_box(2, 8), target=1, bounds=(0, 20))
    optimum, points = solve(problem, dofs=3000), np.random.default_rng(0).random((2000, 2))
    result = layout(problem, on_off=True, feature=0.02, dofs=3000, out=folder, report=False)
    assert np.mean(result.control(points) != optimum.control(points)) < 0.005
    assert len(shapes_in(folder)[0].geoms) == 1


@pytest.mark.parallel
@pytest.mark.parametrize("wish", [{"zones": 2}, {"on_off": True}], ids=str)
@pytest.mark.sweep()
def test_the_budget_and_the_limits_hold_beside_other_controls(wish, folder):
    problem = limited(11.024)
    result = layout(problem, **wish, feature=0.07, dofs=1200, out=folder, report=False)
    again = simulate(problem, design=folder / "layout.json", degree=2, dofs=4000, estimates=False).summary
    assert result.summary["layout"]["keeps_constraints"]
    assert again["control_integral"] <= 11.024 * (1 + 1e-6)
    assert again["state_max"] <= 0.9 + 1e-3
    assert again["objective"] == pytest.approx(result.objective, rel=0.01)
    assert result.objective < 1.3 * result.summary["layout"]["best_objective"]


@pytest.mark.parallel
@pytest.mark.sweep()
def test_a_layout_is_the_same_in_every_run(folder):
    """The search magnifies round-off, so that one bit would move its borders."""
    for run in "ab":
        result = layout(limited(11), zones=2, feature=0.07, dofs=1200, out=folder / run, report=False, estimates=False)
        assert result.summary["layout"]["keeps_constraints"]
    assert shapes_in(folder / "a") == shapes_in(folder / "b")


@pytest.mark.parallel
def test_galerkins_products_are_the_same_in_every_run():
    def coarse_products():
        with repeatable(COMM), system_of(problem) as system, closing(system.block_solver()) as block:
            assert not block.is_direct
            return block.coarse_products([system.space.lumped])

    problem = heated(unit_box(3, 13))
    assert coarse_products() == coarse_products()


@pytest.mark.parallel
@pytest.mark.sweep()
def test_a_layout_is_the_same_in_every_run_with_multigrid():
    problem = heated(unit_box(2, 90))
    first, second = (layout(problem, zones=1, levels=1, slack=0.5, estimates=False).summary["layout"] for _ in range(2))
    assert (first["zones"], first["best_objective"]) == (second["zones"], second["best_objective"])


def test_limits_that_no_layout_keeps_are_reported():
    problem = heated(unit_box(1, 16), {"upper": 400}, constraints={"state_lower": 0.97, "state_upper": 1.03})
    summary = layout(problem, zones=1, dofs=200).summary
    # One setting gives the state c (1 - a cosh(2 x - 1)), and misses both limits alike.
    shape = 1 - 3 / (3 * math.cosh(1) + 2 * math.sinh(1)) * np.cosh([0, 1])
    assert not summary["layout"]["keeps_constraints"]
    assert summary["limit_violation"] == pytest.approx(2 * shape[0] / shape.sum() - 1.03, rel=0.01)


def moved_box(cells, move):
    mesh = dolfinx.mesh.create_unit_cube(COMM, *cells)
    mesh.geometry.x[:] = np.transpose(move(*mesh.geometry.x.T))
    return mesh


def tilted():
    turn = np.linalg.qr([[3, 1, 0], [1, 3, 1], [-1, 0, 2.0]])[0]
    mesh = moved_box((5, 5, 1), lambda x, y, z: turn @ [x, 0.8 * y, 0.1 * z])
    return heated(mesh, {"boundary": lambda x: sum(x[i] * turn[i, 2] for i in range(3)) < 1e-6}), 0.8


def sleeve():
    mesh = moved_box(
        (1, 10, 4), lambda r, angle, z: [(1 + r / 10) * np.cos(2 * angle), (1 + r / 10) * np.sin(2 * angle), z]
    )
    return heated(mesh, {"boundary": "x^2 + y^2 > 1.088^2"}), 2.2


PLACES = {
    "a tilted face": tilted,
    "a cylinder": sleeve,
    "a layer": lambda: (
        heated(moved_box((4, 4, 2), lambda x, y, z: [x, z / 5, y]), {"where": "y < 0.1", "upper": 400}),
        1,
    ),
    "an interface": lambda: (heated(unit_box(3, 4), {"interface": "abs(z - 0.5) < 1e-9"}), 1),
    "a plate": lambda: (heated(unit_box(2, 6), {"boundary": "back"}, thickness=0.05), 1),
    "an edge": lambda: (heated(unit_box(2, 6), {"boundary": "bottom"}), 1),
    "rings": lambda: (heated(unit_box(2, 6), {"boundary": "bottom"}, axisymmetric=True), math.pi),
}


@pytest.mark.parallel
@pytest.mark.parametrize("wish", [{"zones": 2}, {"on_off": True}], ids=str)
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.sweep(2, 13)
def test_each_kind_of_place_is_drawn(place, wish, folder):
    with warnings.catch_warnings(action="ignore"):
        problem, area = PLACES[place]()
        result = layout(problem, **wish, feature=0.1, dofs=800, estimates=False, out=folder, report=False)
    shapes, summary = shapes_in(folder), result.summary
    if "zones" in wish:
        assert sum(each.area for each in shapes) == pytest.approx(area, rel=1e-3)
        assert summary["rms_deviation"] < summary["uniform_rms_deviation"]
    assert sum(each["total"] for each in summary["layout"]["zones"]) == pytest.approx(
        summary["control_integral"], rel=0.01
    )
    assert max(lost_in_an_opening(each, 0.1) for each in shapes) < 1e-3
    own, read = (simulate(problem, design=each, levels=1, estimates=False) for each in (result, folder / "layout.dxf"))
    assert read.objective == pytest.approx(own.objective, rel=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("control", [{"boundary": "all"}, {"where": "all"}], ids=str)
@pytest.mark.sweep(1)
def test_a_place_without_a_drawing_gets_tagged_zones(control, folder):
    problem = heated(unit_box(3, 3), control, objective={"target": "1 + x"})
    result = layout(problem, zones=3, dofs=2500, estimates=False, out=folder, report=False)
    summary = result.summary
    assert summary["layout"]["no_drawing"]
    assert not (folder / "layout.dxf").exists()
    assert summary["rms_deviation"] < 0.5 * summary["uniform_rms_deviation"]
    again = simulate(read_problem(folder / "zones.toml"), levels=1, estimates=False)
    assert again.objective == pytest.approx(result.objective, rel=1e-6)
    with pytest.raises(InputError, match="no pattern can be drawn on its place, since it is"):
        layout(problem, on_off=True, feature=0.1)


@pytest.mark.parametrize(
    ("wish", "control", "message"),
    [
        ({}, {}, "give either zones"),
        ({"zones": 2, "on_off": True}, {}, "give either zones"),
        ({"zones": 0}, {}, "zones: 0 is not a positive whole number"),
        ({"on_off": True}, {}, "feature: missing"),
        ({"on_off": True, "feature": 9e-4}, {}, "more than 1,000,000 pixels. Give at least 0.001"),
        ({"zones": 2, "feature": 5}, {}, "wider than most of the control's place"),
        ({"zones": 2, "control": "foil"}, {}, "there is no control 'foil'"),
        ({"zones": 2}, {"uniform": True}, "has its shape already"),
        ({"on_off": True, "feature": 0.1}, {"upper": "40 + x"}, "one finite number for each bound"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(wish, control, message):
    with pytest.raises(InputError, match=message):
        layout(heated(unit_box(2, 2), control), **wish)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.sweep(0)
def test_a_signal_keeps_the_best_layout_so_far(ranks, tmp_path):
    file = write(tmp_path / "slab.toml", SMALL_SLAB)
    words = [
        sys.executable,
        "-m",
        "bangbang_fenicsx",
        "layout",
        file,
        "--zones",
        30,
        "--dofs",
        1000,
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen(
        launch(words, ranks), env=environment(), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        next(line for line in job.stdout if line.startswith("Searching"))
        time.sleep(3)
        job.send_signal(signal.SIGINT)
        _, errors = job.communicate(timeout=60)
    assert job.returncode != 0
    assert errors.count("The best layout so far is in") == 1
    assert sum(shape.area for _, shape in read_drawing(tmp_path / "out")) == pytest.approx(0.036 * 0.024)
