"""Schedules against known optima, and against a quadratic programme that shares no code with the package."""

import json

import numpy as np
import piqp
import pytest
import scipy.linalg
from random_schedules import warm_up_problem
from support import CASES, solve_plainly, unit_box

from bangbang_fenicsx import BangBangWarning, Problem, read_problem, simulate, solve

REFERENCE = json.loads((CASES / "time" / "reference.json").read_text())
ROD = [{"where": "left", "neumann": 0}, {"where": "right", "robin": {"coefficient": 2}}]
CELLS, ROWS, SUBSTEPS = 8, 160, 4


@pytest.mark.parallel
@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.sweep(0, 2)
def test_the_reference_values_in_time(name):
    summary = solve_plainly(read_problem(CASES / "time" / f"{name}.toml"), degree=2, dofs=1500).summary
    for key, expected in REFERENCE[name].items():
        assert summary[key] == pytest.approx(expected["value"], rel=expected["rtol"])
    assert 0 <= summary["gap"] <= summary["gap_tolerance"]
    assert all(each["status"] != "broken" for each in summary["limits"])
    if name == "one_mode":
        assert summary["controls"][0]["switching_times"] == pytest.approx([0.125, 0.25, 0.375], abs=5e-4)
        assert summary["bang_bang"]


def stepped_optimum(target, when, upper, tikhonov, limit, budget):
    """Of a rod with two zones, with linear elements, on even rows."""
    h, step, nodes = 1 / CELLS, 1 / (ROWS * SUBSTEPS), np.linspace(0, 1, CELLS + 1)
    mass, stiffness, loads = np.zeros((CELLS + 1,) * 2), np.zeros((CELLS + 1,) * 2), np.zeros((CELLS + 1, 2))
    for cell in range(CELLS):
        own = slice(cell, cell + 2)
        mass[own, own] += h / 6 * np.array([[2, 1], [1, 2]])
        stiffness[own, own] += 0.2 / h * np.array([[1, -1], [-1, 1]])
        loads[own, 2 * cell // CELLS] += h / 2
    stiffness[-1, -1] += 2
    decay = scipy.linalg.expm(-step * np.linalg.solve(mass, stiffness))
    gains, states = (np.eye(CELLS + 1) - decay) @ np.linalg.solve(stiffness, loads), [np.zeros((CELLS + 1, 2 * ROWS))]
    for number in range(ROWS * SUBSTEPS):
        states.append(decay @ states[-1])
        states[-1][:, 2 * (number // SUBSTEPS) :][:, :2] += gains
    times, states = step * np.arange(len(states)), np.array(states)
    weights = step / 3 * np.array([1, *[4, 2] * (len(times) // 2 - 1), 4, 1]) if when == "throughout" else times == 1
    root, targets = np.sqrt(weights * 1.0)[:, None, None] * np.linalg.cholesky(mass).T, target(nodes, times[:, None])
    matrix, side = (root @ states).reshape(-1, 2 * ROWS), (root @ targets[:, :, None]).ravel()
    hessian = matrix.T @ matrix + tikhonov / (2 * ROWS) * np.eye(2 * ROWS)
    rows = np.vstack([*states[SUBSTEPS::SUBSTEPS], np.kron(np.eye(ROWS), [0.5, 0.5])])
    bounds, solver = np.append(np.full(len(rows) - ROWS, limit), np.full(ROWS, budget)), piqp.DenseSolver()
    box = {"x_l": np.zeros(2 * ROWS), "x_u": np.full(2 * ROWS, upper)}
    solver.setup(np.asfortranarray(hessian), -side @ matrix, G=np.asfortranarray(rows), h_u=bounds, **box)
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.info.primal_obj + side @ side / 2


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sweep(0, 1, 2)
def test_small_schedules_agree_with_an_independent_programme(seed):
    rng = np.random.default_rng(seed)
    slope, growth, upper, when = (
        rng.uniform(-0.8, 0),
        rng.uniform(0, 1),
        rng.uniform(2, 6),
        ("throughout", "end")[seed % 2],
    )
    tikhonov = 10 ** rng.uniform(-4, -2) * (seed % 3 == 1)
    limit, budget = (1 + 0.6 * growth, 0.7 * upper) if seed % 4 > 1 else (100.0, upper)
    zone = {"uniform": True, "lower": 0, "upper": upper}
    problem = Problem(
        unit_box(1, CELLS),
        diffusion=0.2,
        tikhonov=tikhonov,
        boundary=ROD,
        objective={"target": f"1 + {slope}*x + {growth}*t", "when": when},
        control=[zone | {"where": "x < 0.5"}, zone | {"where": "x > 0.5"}],
        constraints={"state_upper": limit, "budget": budget},
        time={"end": 1, "initial": 0},
    )
    summary = solve_plainly(problem, levels=1).summary
    theirs = stepped_optimum(lambda x, t: 1 + slope * x + growth * t, when, upper, tikhonov, limit, budget)
    assert summary["objective"] == pytest.approx(theirs, rel=5e-3)
    assert summary["objective"] - summary["gap"] < theirs * (1 + 1e-3)  # its limits hold only at the ends of its rows


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.sweep(0, 2)
@pytest.mark.filterwarnings("ignore:objective.reach")
def test_random_schedules_keep_their_limits_when_they_are_simulated(seed):
    problem, options = warm_up_problem(seed)
    options |= {"levels": 1}
    found = solve(problem, **options)
    again = simulate(problem, design=found, levels=1, degree=options["degree"], estimates=False).summary
    assert 0 <= found.summary["gap"] <= found.summary["gap_tolerance"]
    assert again["objective"] == pytest.approx(found.objective, rel=1e-2, abs=10 * found.summary["gap_tolerance"])
    assert all(each["status"] != "broken" for each in again["limits"])


def lump(dim, reach, end=3, **more):
    """Its state is uniform: y' = u - y, with u at most 2."""
    return Problem(
        unit_box(dim, 2),
        reaction=1,
        boundary=[{"where": "all", "neumann": 0}],
        objective={"target": 1, "reach": reach},
        control={"uniform": True, "lower": 0, "upper": 2},
        time={"end": end, "initial": 0},
        **more,
    )


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_the_least_time_of_a_lump(dim):
    summary = solve(lump(dim, 0.1), levels=1).summary
    assert summary["end_time"] == pytest.approx(-np.log(1 - 0.9 / 2), abs=summary["estimate_end_time"])
    assert summary["estimate_end_time"] < 1e-3
    assert summary["controls"][0]["energy"] == pytest.approx(2 * summary["end_time"], rel=1e-3)


@pytest.mark.sweep()
def test_a_target_out_of_reach_is_approached():
    with pytest.warns(BangBangWarning, match="cannot be reached"):
        summary = solve_plainly(lump(1, 0.1, constraints={"state_upper": 0.7}), levels=1).summary
    assert not summary["reached"]
    assert summary["nearest_deviation"] == pytest.approx(0.3, rel=1e-3)
    assert summary["end_time"] == pytest.approx(-np.log(1 - 0.7 / 2), rel=0.01)


@pytest.mark.parallel
def test_an_arc_is_smooth_and_the_switch_before_it_exact():
    """Full power until the state meets its target, and then u = y' + y."""
    problem = Problem(
        unit_box(2, 2),
        "1 + t/10",
        reaction=1,
        boundary=[{"where": "all", "neumann": 0}],
        control={"name": "u", "uniform": True, "lower": 0, "upper": 2},
        time={"end": 2, "initial": 0},
    )
    result, meeting = solve_plainly(problem, levels=1), 0.0
    for _ in range(30):
        meeting = -np.log(1 - (1 + meeting / 10) / 2)
    times, values = result.schedule["time"], result.schedule["u"]
    on_arc = (times > meeting + 0.05) & (times < 1.9)
    assert result.summary["controls"][0]["switching_times"][0] == pytest.approx(meeting, abs=2e-3)
    assert values[on_arc] == pytest.approx(1.1 + times[on_arc] / 10, abs=0.01)
    assert np.abs(np.diff(values)).sum() < 1.0


@pytest.mark.parallel
def test_a_resumed_schedule_is_that_of_a_whole_run(folder):
    problem = read_problem(CASES / "time" / "rod_at_the_end.toml")
    solve_plainly(problem, levels=1, out=folder, report=False)
    resumed = solve_plainly(problem, levels=3, out=folder, resume=True, report=False)
    whole = solve_plainly(problem, levels=3)
    assert [row.ndofs for row in resumed.history] == [row.ndofs for row in whole.history]
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-4)


def test_the_estimate_covers_the_error_of_the_objective():
    summary = solve(read_problem(CASES / "time" / "one_mode.toml"), dofs=600).summary
    error = abs(summary["objective"] - REFERENCE["one_mode"]["objective"]["value"])
    assert error < summary["estimate_objective"] < 5 * error


def test_a_weight_that_starts_late():
    """Full power throughout, y = 1 - exp(-t), stays below the target."""
    problem = Problem(
        unit_box(2, 2),
        reaction=1,
        boundary=[{"where": "all", "neumann": 0}],
        objective={"target": 1, "weight": "t > 0.5"},
        control={"uniform": True, "lower": 0, "upper": 1},
        time={"end": 1, "initial": 0},
    )
    assert solve_plainly(problem, levels=1).objective == pytest.approx((np.exp(-1) - np.exp(-2)) / 4, rel=1e-6)


def test_the_least_time_of_a_plate_with_a_heater_in_watts():
    """It stores 4,000 J/K and loses 10 W/K, so 1,000 W raise it by 100 (1 - exp(-t / 400))."""
    problem = Problem(
        unit_box(2, 2),
        thickness=0.002,
        equation={"diffusion": 50, "capacity": 2e6},
        boundary=[
            {"where": "front", "robin": {"coefficient": 10, "ambient": 20}},
            {"where": "not (front or back)", "neumann": 0},
        ],
        objective={"target": 80, "reach": 1},
        control={"boundary": "back", "uniform": True, "total": True, "lower": 0, "upper": 1000},
        time={"end": 900, "initial": "steady"},
    )
    assert solve_plainly(problem, levels=1).summary["end_time"] == pytest.approx(-400 * np.log(0.41), rel=1e-4)
