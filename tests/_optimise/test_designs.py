"""Boundary and uniform controls, varying bounds, sensors and constraints: values, rates, derivatives and gaps."""

import json
import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from random_problems import design_problem
from support import CASES, ERRORS, slopes, system_of, unit_box

from bangbang_fenicsx import InputError, Problem, load_result, read_problem, solve, solve_levels
from bangbang_fenicsx._optimise.iterate import Progress, Smoothing
from bangbang_fenicsx._optimise.starts import cold_start, with_limits
from bangbang_fenicsx._optimise.steps import CoupledNewton
from bangbang_fenicsx._output.findings import remarks

GENERAL = CASES / "general"
REFERENCE = json.loads((GENERAL / "reference.json").read_text())
AIR = [{"where": ["top", "right"], "robin": {"coefficient": 2}}]


@pytest.mark.parallel
@pytest.mark.parametrize("name", REFERENCE)
def test_the_designs_reference_values(name):
    summary = solve(read_problem(GENERAL / f"{name}.toml"), degree=2, dofs=1500, estimates=False).summary
    for key, expected in REFERENCE[name].items():
        assert summary[key] == pytest.approx(expected["value"], rel=expected["rtol"])
    assert summary["gap"] <= summary["gap_tolerance"]
    if name == "budget":
        assert summary["budget_multiplier"] == pytest.approx(0.008933, rel=1e-3)
    if name == "zones":
        assert [each["value"] for each in summary["controls"]] == pytest.approx([17.68, 16.11, 40], abs=0.01)
    if name == "state_limit":
        assert summary["limit_violation"] <= 1e-6 * 0.9
        assert summary["limit_violation"] <= summary["limit_violation_between_nodes"] < 1e-3


@pytest.mark.sweep()
def test_the_steps_under_a_limit_do_not_grow_with_the_mesh():
    history = solve(read_problem(GENERAL / "state_limit.toml"), dofs=30_000, estimates=False).history
    assert history[-1].iterations <= 25


def exactly_known(kind, dim, cells):
    definitions = {"w": "sin(pi*x)" + "*sin(pi*z)" * (dim == 3), "p": "(0.4 - x)*w/5"}
    if kind == "varying":
        control, boundary = {"lower": "-1 - sin(3*y)", "upper": "exp(x)"}, []
        exact = ("w*sin(pi*y)", "p*sin(pi*y)")
    else:  # the given flux makes up for the control's
        control, boundary = (
            {"lower": -1, "upper": 2, "boundary": "bottom"},
            [{"where": "bottom", "neumann": "-pi*w - where(p > 0, -1, 2)"}],
        )
        exact = ("w*sin(pi*y)", "p*cos(pi*y/2)")
    return Problem(unit_box(dim, cells), control=control, boundary=boundary, exact=exact, definitions=definitions)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["varying", "boundary"])
def test_optimal_rates_and_sharp_estimates_in_2d(kind, degree):
    result = solve(exactly_known(kind, 2, 4), degree=degree, dofs=6000)
    assert max(slopes(result, ("error_state", "error_adjoint", "eta_state"), 200).values()) <= -0.8 * (degree + 1) / 2
    last = result.history[-1]
    assert slopes(result, ["error_control"], 200)["error_control"] <= -0.8 * (degree + 1) / 2
    assert (last.estimate_control, last.estimate_state) == pytest.approx(
        (last.error_control, last.error_state), rel=0.25
    )


@pytest.mark.parametrize("kind", ["varying", "boundary"])
def test_optimal_rates_in_3d(kind):
    coarse, fine = (solve(exactly_known(kind, 3, cells), levels=1, estimates=False).history[0] for cells in (6, 12))
    assert min(np.log2(coarse[column] / fine[column]) for column in ERRORS) >= 1.6


def mixed(dim=2, **more):
    controls = [
        {"name": "foil", "boundary": "bottom", "lower": "-x", "upper": 3},
        {"name": "bulk", "where": "y > 0.5", "lower": 0, "upper": "10 + 10*x"},
        {"name": "zone", "where": "x < 0.5", "lower": -30, "upper": 30, "uniform": True},
    ]
    objective = {"target": "0.3 + x", "boundary": "top", "weight": "1 + x", "sensors": [[0.3] * dim + [0.5]]}
    return Problem(
        unit_box(dim, 4), boundary=AIR, control=controls, objective=objective | more.pop("costs", {}), **more
    )


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 1)])
def test_newtons_step_for_all_unknowns_is_exact_to_second_order(dim, degree):
    """Along it, the residual of each equation shrinks in proportion."""
    with system_of(mixed(dim, constraints={"budget": 2, "state_upper": 0.8}), degree) as system:
        progress = Progress(1e-9, 0, lambda _: None)
        with closing(CoupledNewton(system, progress)) as newton:
            point = newton.enter(with_limits(cold_start(system), 0.01, is_weight_fixed=True))
            for _ in range(3):
                point = newton.step(point, 1e-10).point
            centred = point.multipliers.barrier * point.multipliers.shares / point.multipliers.limits
            multipliers = replace(point.multipliers, slacks=centred, budget=0.7 * point.multipliers.budget)
            point = replace(point, multipliers=multipliers, smoothing=Smoothing(point.smoothing.weight / 30))
            step = newton.direction(point, 1e-12)
        assert point.multipliers.budget + step.budget_multiplier > 0

        def remainders(length):
            settings = point.settings + length * (step.settings - point.settings)
            moved = replace(point.moved(step, length), settings=settings)
            parts = ([each.state_residual, np.array([each.excess]), each.lack] for each in (moved, point))
            return [
                math.sqrt(system.space.dot(*[new - (1 - length) * old] * 2)) for new, old in zip(*parts, strict=True)
            ]

        assert np.log10(np.divide(remainders(1e-2), remainders(1e-3))) == pytest.approx([2, 2, 2], abs=0.15)


@pytest.mark.parallel
def test_the_gap_bounds_the_excess_under_both_constraints():
    problem = mixed(constraints={"budget": 4, "state_upper": 0.6})
    best = solve(problem, levels=1, estimates=False)
    assert best.summary["budget_multiplier"] > 0
    assert best.summary["state_max"] == pytest.approx(0.6, abs=1e-6)
    with system_of(problem) as system:
        progress, ratios = Progress(1e-9, 0, lambda _: None), []
        with closing(CoupledNewton(system, progress)) as newton:
            point = newton.enter(with_limits(cold_start(system), 0.01, is_weight_fixed=True))
            for _ in range(30):
                point = newton.step(point.with_barrier(0.7 * point.multipliers.barrier), 1e-4).point
                excess = point.exact.objective - best.objective
                ratios.append(excess / point.exact.gap)
                assert excess >= -1e-6 or not point.exact.is_admissible
    assert 0.05 < max(ratios) <= 1


@pytest.mark.parallel
def test_a_budget_is_a_sparsity_weight_of_its_multiplier():
    limited = solve(Problem(unit_box(2, 8), 1, (0, 40), constraints={"budget": 12}), levels=1).summary
    sparse = solve(Problem(unit_box(2, 8), 1, (0, 40), sparsity=limited["budget_multiplier"]), levels=1).summary
    assert (limited["control_integral"], sparse["control_integral"]) == pytest.approx((12, 12), rel=1e-7)
    assert limited["bang_bang"]
    assert (
        solve(Problem(unit_box(2, 8), 1, (0, 40), constraints={"budget": 50}), levels=1).summary["budget_multiplier"]
        == 0
    )


@pytest.mark.parametrize("constraints", [{}, {"budget": 30, "state_upper": 1}], ids=["free", "constrained"])
def test_fifty_zones(constraints):
    places = [f"{i / 10} < x < {(i + 1) / 10} and {j / 5} < y < {(j + 1) / 5}" for i in range(10) for j in range(5)]
    zones = [{"where": place, "uniform": True, "lower": 0, "upper": 150} for place in places]
    result = solve(Problem(unit_box(2, 20), 1, control=zones, constraints=constraints), levels=2)
    settings = np.reshape([each["value"] for each in result.summary["controls"]], (10, 5))
    assert settings == pytest.approx(settings[::-1, ::-1], abs=2)
    assert max(row.iterations for row in result.history) <= (40 if constraints else 3)


@pytest.mark.parallel
def test_readings_that_can_be_met_get_a_small_control():
    result = solve(
        Problem(unit_box(2, 8), bounds=(-100, 100), objective={"sensors": [[0.3, 0.4, 0.1], [0.7, 0.6, 0.2]]}), levels=2
    )
    assert [each["state"] for each in result.summary["sensors"]] == pytest.approx([0.1, 0.2], abs=1e-5)
    assert np.abs(result.control(np.random.default_rng(0).random((200, 2)))).max() < 15
    assert "far from unique" in remarks(result.summary)[-1]


@pytest.mark.parametrize("seed", range(0, 32, 2))
@pytest.mark.sweep(*range(8))
def test_random_designs_are_certified(seed):
    problem, options = design_problem(seed)
    for level in solve_levels(problem, **options | {"levels": 2}, estimates=False):
        assert level.gap <= level.summary["gap_tolerance"]


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (3, 1)])
def test_a_design_is_saved_whole_and_resumes(dim, degree, folder):
    problem = mixed(dim, constraints={"budget": 4, "state_upper": 0.6}, costs={"sparsity": 1e-4})
    saved = solve(problem, degree=degree, levels=1, out=folder, report=False)
    loaded, points = load_result(folder), np.random.default_rng(0).random((100, dim))
    assert loaded.summary == saved.summary
    foil, bulk, zone = saved.summary["controls"]
    for name, places in (("foil", points * (np.arange(dim) != 1)), ("bulk", points), ("zone", points)):
        assert loaded.control(places, name) == pytest.approx(saved.control(places, name), abs=1e-6)
    assert np.array_equal(loaded.control(points, "zone"), zone["value"] * (points[:, 0] < 0.5))
    with pytest.raises(InputError, match="do not add up"):
        loaded.control(points)
    for name, total in (("boundary_control", foil["integral"]), ("control", bulk["integral"] + zone["integral"])):
        assert pyvista.read(folder / f"{name}.xdmf").integrate_data()["control"][0] == pytest.approx(total, rel=0.02)
    assert pyvista.read(folder / "sensors.xdmf")["value"] == [0.5]
    resumed = solve(problem, levels=2, out=folder, resume=True, report=False)
    assert resumed.objective == pytest.approx(
        solve(problem, degree=degree, levels=2, estimates=False).objective, rel=1e-3
    )
    with pytest.raises(InputError, match=r"constraints.budget \(was 4, is 5\)"):
        solve(
            mixed(dim, constraints={"budget": 5, "state_upper": 0.6}, costs={"sparsity": 1e-4}), out=folder, resume=True
        )
