"""The error estimates against true errors, and the runs that stop at them."""

import math

import numpy as np
import pytest
from manufactured_problems import manufactured_problem, ratios, true_objective
from support import CASES, unit_box

from bangbang_fenicsx import ConvergenceError, InputError, Problem, read_problem, solve
from bangbang_fenicsx._adapt import steady
from bangbang_fenicsx._output.findings import findings, with_error


def assert_sharp(found):
    assert 0.8 <= found[:, :2].min() <= found[:, :2].max() <= 1.25
    assert found[:, 2].min() >= 0.8


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.parallel), 2, 3, 7, 10, 13])
@pytest.mark.sweep(0, 3)
def test_the_estimates_are_sharp_on_manufactured_problems(seed):
    problem, degree = manufactured_problem(seed)
    found = ratios(solve(problem, degree=degree, dofs=5000, estimates=True), true_objective(problem))
    assert_sharp(found)
    assert np.median(found[:, 2]) <= 3


@pytest.mark.parallel
def test_the_estimates_in_3d_and_the_doubt_about_a_coarse_mesh():
    exact = ("sin(pi*x)*sin(pi*y)*sin(pi*z)", "sin(2*pi*x)*sin(pi*y)*sin(pi*z)/50")
    problem = Problem(unit_box(3, 8), bounds=(-1, 1.5), exact=exact, tikhonov=0.01)
    summary = solve(problem, levels=1).summary
    for name in ("control", "state"):
        assert summary[f"estimate_{name}"] == pytest.approx(summary[f"error_{name}"], rel=0.2)
    assert "too coarse" in summary["estimate_notes"][0]


def test_refining_for_the_control_lands_near_its_goal():
    result = solve(read_problem("lshape"), degree=2, control_tolerance=1e-5)
    last = result.history[-1]
    assert result.summary["stop_reason"] == "control_tolerance"
    assert result.ndofs <= 50_000
    assert 3e-6 < last.error_control < 1.25e-5
    assert_sharp(ratios(result, 4.73996685))


@pytest.mark.parallel
@pytest.mark.parametrize(("name", "goal"), [("state", 2e-4), ("objective", 1e-4)])
def test_a_run_stops_on_the_first_level_that_meets_its_goal(name, goal):
    result = solve(Problem(unit_box(2, 8), 1, (0, 20)), **{f"{name}_tolerance": goal})
    before, last = (row[f"estimate_{name}"] for row in result.history[-2:])
    assert 0.4 * goal < last < goal <= before
    assert result.summary["stop_reason"] == f"{name}_tolerance"


@pytest.mark.filterwarnings("ignore:.*cannot be met")
@pytest.mark.parametrize(
    ("upper", "options", "reason"),
    [
        (20, {"state_tolerance": 1e-17}, "goal below round-off"),
        (20, {"state_tolerance": 1e-12}, "goal beyond memory"),
        (300, {"control_tolerance": 1e-3}, "no estimate"),
        (300, {"objective_tolerance": 1e-7, "slack": 0.1}, "goal below lasting error"),
    ],
)
def test_a_goal_out_of_reach_ends_the_run_early_with_its_reason(upper, options, reason):
    summary = solve(Problem(unit_box(2, 16), 1, (-upper, upper)), **options).summary
    assert (summary["stop_reason"], summary["ndofs"] < 10_000) == (reason, True)
    assert "cannot be met" in summary["warnings"][0]


@pytest.mark.parallel
@pytest.mark.sweep()
def test_on_a_singular_set_state_and_objective_keep_their_estimates():
    problem = Problem(unit_box(2, 16), 1, (-300, 300))
    coarse = solve(problem, dofs=3000).summary
    assert coarse["estimate_control"] is None
    assert "singular set" in coarse["estimate_notes"][0]
    assert coarse["estimate_state"] > 0
    error = abs(coarse["objective"] - solve(problem, degree=2, dofs=6000, estimates=False).objective)
    assert 0.8 * error < coarse["estimate_objective"] < 3 * error


def test_on_which_levels_there_are_estimates():
    def estimated(**options):
        history = solve(read_problem(CASES / "heater.toml"), levels=2, dofs=10**5, **options).history
        return [row.estimate_state is not None for row in history]

    assert [estimated(), estimated(estimates=True), estimated(estimates=False)] == [[0, 1], [1, 1], [0, 0]]
    with pytest.raises(InputError, match="needs the estimates"):
        estimated(estimates=False, state_tolerance=1)


@pytest.mark.filterwarnings("ignore:The errors could not")
def test_a_failed_estimate_leaves_the_run_its_result(monkeypatch):
    def fail(*_):
        raise ConvergenceError("the KSP failed")

    monkeypatch.setattr(steady, "estimate_errors", fail)
    summary = solve(Problem(unit_box(2, 4), 1, (0, 20)), levels=2).summary
    assert (summary["status"], summary["estimate_state"]) == ("converged", None)
    assert summary["warnings"] == ["The errors could not be estimated: the KSP failed."]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.3246989013, 0.00143, "0.3247 ± 0.0015"),
        (4.739966851, 3.3e-8, "4.739966851 ± 3.3e-08"),
        (1.296501e-5, 2.4e-7, "1.297e-05 ± 2.4e-07"),
        (23212.4, 18, "23212 ± 18"),
    ],
)
def test_a_value_has_the_digits_that_its_error_supports(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parallel
def test_the_findings_of_a_problem_that_is_solved_by_hand():
    summary = solve(
        Problem(unit_box(2, 2, 2), 9, (1, 2), reaction=1, boundary=[{"where": "all", "neumann": 0}]), levels=1
    ).summary
    found = [summary[key] for key in ("control_integral", "state_min", "state_max", "rms_deviation")]
    assert found == pytest.approx([8, 2, 2, 7])
    assert math.isclose(float(dict(findings(summary))["Objective"].split()[0]), 98)
