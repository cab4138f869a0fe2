"""Problems whose heater is strong enough for the job: the path, its block solver, and `slack`."""

import math

import numpy as np
import pytest
from random_problems import engineering_problem
from support import CASES, unit_box
from support import solve_plainly as solve

from bangbang_fenicsx import Problem, load_result, read_problem, solve_levels
from bangbang_fenicsx._linalg import hierarchy
from bangbang_fenicsx._linalg.block import BlockSolver
from bangbang_fenicsx._optimise import convex, starts
from bangbang_fenicsx._optimise.slack import Smoother
from bangbang_fenicsx._output.findings import remarks

ENGINEERING, PARTS = CASES / "engineering", CASES / "parts"


def assert_certified(levels):
    for level in levels:
        assert 0 <= level.gap <= level.summary["gap_tolerance"]
    return level


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["warm_plate_2d", "warm_plate_3d", "coarse_start", "circuit_board"])
def test_engineering_cases_are_certified_on_every_level(name):
    last = assert_certified(solve_levels(read_problem(ENGINEERING / f"{name}.toml"), dofs=4000, estimates=False))
    assert max(row.iterations for row in last.history) <= 30
    if name.startswith("warm"):
        assert last.objective < 1e-8 * 0.5 * 40**2 * last.summary["measure"]


@pytest.mark.parametrize("seed", range(102, 126))
@pytest.mark.sweep(*range(8))
def test_an_engineers_random_problems_are_certified(seed):
    problem, options = engineering_problem(seed)
    assert_certified(solve_levels(problem, **options, dofs=600))


@pytest.mark.parallel
def test_a_start_that_does_not_work_is_dropped_within_a_few_steps(monkeypatch):
    problem = Problem(unit_box(2, 16), 1, (-300, 300))
    usual = solve(problem, levels=2)
    monkeypatch.setattr(starts, "FALL", 1e9)
    monkeypatch.setattr(starts, "_weight_for", lambda control, error: 0.0)
    rash = solve(problem, levels=2)
    assert rash.objective == pytest.approx(usual.objective, abs=1e-9)
    assert rash.history[1].iterations <= 30 + convex.TRIAL_STEPS


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["hot_plate", "board", "channel", "mould", "print_bed"])
@pytest.mark.sweep(0, 2, 4)
def test_real_parts_take_few_steps(name):
    problem = read_problem(name if name in ("hot_plate", "print_bed") else PARTS / f"{name}.toml")
    last = assert_certified(solve_levels(problem, levels=3, estimates=False))
    assert max(row.iterations for row in last.history) <= 30
    assert last.summary["slack_used"] == ("slack" in problem.options)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "upper"), [(2, 20), (3, 300), (2, 300)])
def test_a_limit_that_is_not_reached_adds_no_steps(dim, upper):
    free, limited = (
        solve(Problem(unit_box(dim, 18 // dim), 1, (0, upper), constraints=constraints), levels=3)
        for constraints in ({}, {"state_upper": 2})
    )
    assert [row.iterations for row in limited.history] == [row.iterations for row in free.history]
    assert limited.objective == free.objective


@pytest.mark.parametrize("levels", [1, 2])
@pytest.mark.sweep(0)
def test_an_insulator_under_a_heater_that_is_1e10_times_too_strong(levels):
    problem, options = engineering_problem(342)
    last = assert_certified(solve_levels(problem, **options | {"levels": levels}, estimates=False))
    assert all(row.iterations <= 200 for row in last.history[1:])


@pytest.fixture
def block_solves(monkeypatch):
    """For each solve of the block system: its levels, its iterations, and whether multigrid is still in use."""
    solves, original = [], BlockSolver.solve

    def counting(self, *arguments):
        before = self._solver.iterations if self._solver else 0
        result = original(self, *arguments)
        solves.append((len(self._levels), self._solver.iterations - before, len(self._solver._methods) > 1))
        return result

    monkeypatch.setattr(hierarchy, "_DIRECT_LIMIT", {2: 200, 3: 200})
    monkeypatch.setattr(BlockSolver, "solve", counting)
    return solves


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "degree", "cells", "levels"),
    [(2, 1, 12, 4), (2, 2, 6, 3), (2, 1, 48, 1), (3, 1, 9, 1), (3, 2, 3, 2)],
    ids=["nested", "quadratic", "first mesh", "3D first mesh", "3D quadratic"],
)
@pytest.mark.sweep(0, 1, 2, 3)
def test_multigrid_solves_the_block_system_in_few_iterations(dim, degree, cells, levels, block_solves):
    assert_certified(
        solve_levels(Problem(unit_box(dim, cells), 1, (-200, 200)), degree=degree, levels=levels, estimates=False)
    )
    depths, iterations, is_multigrid = zip(*block_solves, strict=True)
    assert depths[-1] > 1
    assert all(is_multigrid)
    assert max(iterations) <= 12


@pytest.mark.parallel
def test_a_factorisation_takes_over_where_multigrid_is_slow(block_solves, monkeypatch):
    problem = Problem(unit_box(2, 24), 1, (-200, 200))
    expected = solve(problem, levels=1).objective
    monkeypatch.setattr(hierarchy, "_ITERATIONS_PER_DIGIT", 0.1)
    assert solve(problem, levels=1).objective == pytest.approx(expected, abs=1e-9)
    assert not block_solves[-1][2]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "degree", "terms"), [(2, 1, {}), (2, 2, {}), (3, 1, {}), (2, 1, {"sparsity": 1e-4})], ids=str
)
@pytest.mark.parametrize("slack", [0.05, 0.001])
@pytest.mark.sweep(0, 2, 5, 7)
def test_slack_is_kept_and_used(dim, degree, terms, slack):
    problem = Problem(unit_box(dim, (12 if dim == 2 else 6) // degree), 1, (-300, 300), **terms)
    options = {"degree": degree, "levels": 2, "estimates": False, "marking": lambda indicators: indicators >= 0}
    for best, smooth in zip(
        solve_levels(problem, **options), solve_levels(problem, slack=slack, **options), strict=True
    ):
        assert smooth.ndofs == best.ndofs
        excess = smooth.objective - best.objective
        assert 0.05 * slack * best.objective < excess <= smooth.gap <= smooth.summary["gap_tolerance"]
        assert smooth.gap <= slack * best.objective


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["unbounded", "plate"])
def test_slack_leaves_a_bang_bang_optimum_alone(name):
    plain, slack = (solve(read_problem(name), levels=3, **more) for more in ({}, {"slack": 0.05}))
    assert slack.summary["bang_bang"]
    assert slack.objective == plain.objective


@pytest.mark.parallel
def test_with_slack_the_round_chuck_gets_a_round_control_and_resumes(folder):
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.column_stack([0.06 * np.cos(angles), 0.06 * np.sin(angles), 0 * angles + 0.002])
    speckled = solve(read_problem("chuck"), levels=1).control(circle)
    solve(read_problem("chuck"), levels=1, slack=0.01, out=folder, report=False)
    assert load_result(folder).control(circle).std() < 0.025 * speckled.mean() < speckled.std() / 2
    resumed = solve(read_problem("chuck"), levels=2, out=folder, resume=True, report=False)
    assert 1e-3 < resumed.gap / resumed.objective <= 0.01
    assert resumed.history[1].iterations <= 8


@pytest.mark.parallel
@pytest.mark.sweep()
def test_with_slack_a_window_whose_target_is_within_reach_is_not_speckled():
    last = solve(read_problem(PARTS / "window.toml"), levels=3)
    along = np.linspace(0.03, 0.09, 121)
    near, far = (last.control(np.column_stack([along, 0 * along, z + 0 * along])) for z in (0.01, 0.07))
    assert np.ptp(near) < 0.1 * near.mean()
    assert near == pytest.approx(far[::-1], rel=0.05)
    assert math.sqrt(2 * last.objective / (0.1 * 0.06)) < 0.02  # the rms deviation, in K
    assert any("within the error of the mesh" in note for note in remarks(last.summary))


@pytest.mark.parallel
def test_a_slack_that_cannot_be_used_is_not_claimed(monkeypatch):
    monkeypatch.setattr(Smoother, "_settle", lambda *_: None)
    summary = solve(Problem(unit_box(2, 12), 1, (-300, 300)), levels=2, slack=0.01).summary
    assert not summary["slack_used"]
    assert summary["gap"] <= summary["gap_tolerance"] == pytest.approx(1e-9 * 0.5, rel=0.01)
    assert [note for note in remarks(summary) if "slack" in note or "smoothed" in note] == [
        "The slack could not be used on this mesh: the control is optimal, but it may be speckled."
    ]


@pytest.mark.parallel
@pytest.mark.parametrize("constraints", [{}, {"budget": 15, "state_upper": 1}], ids=["free", "constrained"])
@pytest.mark.sweep(0)
def test_many_zones_beside_a_pointwise_control_need_no_solve_each(constraints, block_solves, monkeypatch):
    places = [f"{i / 10} < x < {(i + 1) / 10} and {j / 10} < y < {(j + 1) / 10}" for i in range(10) for j in range(5)]
    controls = [{"where": place, "uniform": True, "lower": 0, "upper": 60} for place in places]
    controls.append({"where": "y > 0.5", "lower": 0, "upper": 60})
    problem = Problem(unit_box(2, 20), "1 + 0.3*sin(5*x)", control=controls, constraints=constraints)
    monkeypatch.setattr(hierarchy, "_DIRECT_LIMIT", {2: 400})
    found = solve(problem, levels=2, marking=lambda indicators: indicators >= 0)
    solves = sum(depth > 1 for depth, _, _ in block_solves)
    assert 0 < solves <= 30 * found.history[1].iterations
    monkeypatch.setattr(hierarchy, "_DIRECT_LIMIT", {2: 10**6})
    expected = solve(problem, levels=2, marking=lambda indicators: indicators >= 0)
    assert found.objective == pytest.approx(expected.objective, rel=1e-5 if constraints else 1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "degree", "bounds", "more"),
    [
        (2, 1, (0, 1e7), {}),
        (3, 1, (-1e7, 0), {"source": 200}),
        (2, 2, (1, "1e5 * (1 + x)"), {}),
        (2, 1, (-1e7, 1e7), {"sparsity": 1e-4}),
        (2, 1, (0, 1e7), {"constraints": {"budget": 20}}),
    ],
)
@pytest.mark.sweep(0, 1, 3, 4)
def test_the_barrier_finds_the_optimum_of_the_path(dim, degree, bounds, more, monkeypatch):
    problem = Problem(unit_box(dim, 12 // dim // degree), 1, bounds, **more)
    usual = solve(problem, degree=degree, levels=1)
    monkeypatch.setattr(convex, "follow_path", lambda *_: None)
    found = solve(problem, degree=degree, levels=1)
    assert "barrier" in found.history[0].solver
    assert abs(found.objective - usual.objective) <= max(found.gap, usual.gap) + 1e-14
