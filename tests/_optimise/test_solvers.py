"""The solvers: certificates, edge cases, units, and failure."""

import math
from contextlib import closing

import numpy as np
import pytest
from petsc4py import PETSc
from random_problems import random_problem
from support import COMM, summary_of, system_of, unit_box
from support import solve_plainly as solve

from bangbang_fenicsx import ConvergenceError, Problem, load_result, read_problem, solve_levels
from bangbang_fenicsx._linalg.krylov import TIGHT
from bangbang_fenicsx._optimise.directions import Directions
from bangbang_fenicsx._optimise.iterate import EXACT, Progress, Smoothing, evaluate
from bangbang_fenicsx._optimise.point import Point
from bangbang_fenicsx._optimise.steps import CoupledNewton

WAVE = "sin(2*pi*x)*sin(2*pi*y) + 0.3*x"


@pytest.mark.parallel
@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 1)])
def test_newtons_direction_cancels_the_residual_to_second_order(dim, degree, coupled):
    with system_of(Problem(unit_box(dim, 6), WAVE, (-3, 2)), degree) as system:
        zero = np.zeros(system.space.size)
        iterate = evaluate(system, zero, zero, TIGHT)
        with closing(CoupledNewton(system, Progress(0, 0, print))) as newton:
            point = Point(system, EXACT, iterate.trial_state, iterate.adjoint)
            change, *_ = (
                newton.direction(point, 1e-10)
                if coupled
                else Directions(system)(iterate.control, iterate.state - iterate.trial_state, 1e-10)
            )

        def remainder(step):
            moved = evaluate(system, step * change, zero, TIGHT)
            rest = moved.trial_state - moved.state + (1 - step) * iterate.state
            return math.sqrt(system.inner(rest, rest))

        assert math.log10(remainder(1e-3) / remainder(1e-4)) == pytest.approx(2, abs=0.1)


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("terms", [{}, {"sparsity": 2e-3}, {"tikhonov": 1e-4, "sparsity": 1e-3}], ids=str)
def test_the_gap_bounds_the_excess_of_unconverged_iterates(terms, degree):
    problem = Problem(unit_box(2, 8 // degree), WAVE, (-20, 10), **terms)
    result, rng = solve(problem, levels=1, degree=degree), np.random.default_rng(COMM.rank)
    with system_of(problem, degree) as system:
        ratios = []
        for noise in (1, 0.1, 0.01):
            for smoothing in (EXACT, Smoothing(1e-4 * noise)):
                trial_state = (
                    result._solution.certificate.trial_state + noise * rng.normal(size=system.space.size) * system.free
                )
                iterate = evaluate(system, trial_state, 0 * trial_state, TIGHT, smoothing)
                excess = system.tracking(iterate.state) + iterate.control.cost - result.objective
                ratios.append(excess / iterate.gap)
    assert -1e-6 < min(ratios) <= max(ratios) <= 1
    assert max(ratios) > 0.05  # and it is no empty bound


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sweep(*range(10))
def test_random_problems_are_certified(seed):
    problem, options = random_problem(seed)
    for level in solve_levels(problem, **options | {"levels": min(options["levels"], 2)}):
        assert level.gap <= level.summary["gap_tolerance"]
        assert level.history[-1].iterations <= 60


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "cells"), [(2, 16), (3, 6)])
def test_a_singular_set_is_followed_through_the_levels(dim, cells):
    result = solve(Problem(unit_box(dim, cells), 1, (-300, 300)), levels=2)
    assert all("proximal" in row.solver and row.gap <= 1e-9 * 0.5 for row in result.history)
    cold, warm = (row.iterations for row in result.history)
    assert max(cold, warm) <= 30
    assert warm < cold or dim == 3  # so coarse a 3D mesh says little about the next
    assert result.summary["control_measure"]["between"] > 0.05
    values = result.control(np.random.default_rng(0).random((500, dim)))
    assert np.abs(values).max() == 300
    assert np.abs(values).min() < 100


@pytest.mark.parametrize("upper", [20, 100], ids=["bang-bang", "singular"])
@pytest.mark.parametrize(("length", "value"), [(1e-3, 1), (1e3, 1), (1, 1e-6), (1, 1e6)])
def test_units_do_not_matter(length, value, upper):
    def history(length, value):
        size = upper * value / length**2
        problem = Problem(unit_box(2, 8, length), f"{value}*(1 + 0.3*x/{length})", (-size, size))
        return solve(problem, levels=4).history

    for plain, scaled in zip(history(1, 1), history(length, value), strict=True):
        assert scaled.cells == plain.cells
        assert abs(scaled.iterations - plain.iterations) <= 2
        assert scaled.objective == pytest.approx(plain.objective * (value * length) ** 2, rel=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
class TestEdgeCases:
    def test_a_target_of_zero(self, dim):
        result = solve(Problem(unit_box(dim, 2), 0, (-1, 1)))
        assert (result.objective, result.gap, result.summary["stop_reason"]) == (0, 0, "nothing marked")
        assert result.summary["control_measure"]["zero"] == pytest.approx(1)

    def test_a_target_that_is_met_without_control(self, dim):
        problem = Problem(unit_box(dim, 4), "300 + x", (-1, 1), boundary=[{"where": "all", "dirichlet": "300 + x"}])
        result = solve(problem, levels=2)
        assert result.objective < 1e-20
        assert result.summary["control_measure"]["zero"] == pytest.approx(1)

    def test_a_control_at_one_bound_everywhere(self, dim):
        problem = Problem(unit_box(dim, 2), 9, (1, 2), reaction=1, boundary=[{"where": "all", "neumann": 0}])
        result = solve(problem, levels=1)
        assert result.objective == pytest.approx(0.5 * 7**2)
        assert result.summary["control_measure"]["upper"] == pytest.approx(1)

    def test_a_mesh_without_interior_vertices_and_with_fewer_cells_than_ranks(self, dim, folder):
        result = solve(Problem(unit_box(dim, 1), 1, (0, 20)), levels=5, out=folder, report=False)
        assert (result.history[0].ndofs, result.history[0].objective) == (0, pytest.approx(0.5))
        assert result.objective < 0.4

    def test_bounds_far_beyond_need(self, dim):
        result = solve(Problem(unit_box(dim, 4), "x*(1 - x)", (-1e9, 1e9)), levels=1)
        assert result.gap <= result.summary["gap_tolerance"]
        assert result.summary["control_measure"]["upper"] == 0


@pytest.mark.parallel
def test_a_switching_set_along_mesh_edges():
    mirrored = {"where": ["bottom", "top"], "neumann": 0}
    result = solve(Problem(unit_box(2, 8), "100*sign(x - 0.5)", (-1, 1), boundary=[mirrored]), levels=4)
    assert result.summary["control_measure"]["upper"] == pytest.approx(0.5, abs=1e-4)
    assert result.control([[0.499, 0.3], [0.501, 0.3]]).tolist() == [-1, 1]


@pytest.mark.parallel
def test_infinite_bounds_with_a_tikhonov_term():
    result = solve(
        Problem(unit_box(2, 16), "sin(pi*x)*sin(pi*y)", ("-inf", math.inf), tikhonov=1e-3), degree=2, levels=1
    )
    eigenvalue = 2 * math.pi**2
    assert result.control([0.5, 0.5]) == pytest.approx([eigenvalue / (1 + 1e-3 * eigenvalue**2)], rel=1e-4)


@pytest.mark.parallel
def test_a_stalled_fixed_point_is_finished_by_newton(recwarn):
    problem = Problem(unit_box(2, 16), 1, (0, 20))
    result = solve(problem, levels=1, solver="fixed-point")
    assert result.history[0].solver == "fixed-point+newton"
    assert ["stalled" in str(each.message) for each in recwarn] == [True] * (COMM.rank == 0)
    assert result.objective == pytest.approx(solve(problem, levels=1).objective, rel=1e-10)


@pytest.mark.parallel
def test_multigrid_takes_few_iterations_and_agrees_with_a_factorisation(monkeypatch):
    nested = solve(read_problem("lshape"), dofs=30_000, errors=False)
    assert 2 < nested.summary["linear_iterations"] / nested.summary["linear_solves"] < 8
    monkeypatch.setattr("bangbang_fenicsx._linalg.hierarchy._DIRECT_LIMIT", {2: 10**6})
    direct = solve(read_problem("lshape"), dofs=30_000, errors=False)
    assert direct.summary["linear_iterations"] == direct.summary["linear_solves"]
    assert nested.objective == pytest.approx(direct.objective, rel=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize(("degree", "dofs"), [(1, 60_000), (2, 20_000)])
def test_deep_refinement_at_a_corner_does_not_slow_multigrid(degree, dofs):
    summary = solve(read_problem("lshape"), degree=degree, dofs=dofs, errors=False).summary
    assert 2 < summary["linear_iterations"] / summary["linear_solves"] < 5


@pytest.mark.parallel
def test_a_failed_ksp_keeps_the_finished_levels(folder):
    options = PETSc.Options("bangbang_")
    levels = solve_levels(read_problem("square"), out=folder, dofs=2000)
    finished = [next(levels) for _ in range(4)][-1]
    options["pc_type"], options["ksp_max_it"] = "none", 1
    try:
        with pytest.raises(ConvergenceError, match=r"Level 4 did not converge: the KSP .*DIVERGED.* gap"):
            next(levels)
    finally:
        del options["pc_type"], options["ksp_max_it"]
    assert (summary_of(folder)["status"], summary_of(folder)["level"]) == ("not converged", 3)
    assert load_result(folder).objective == finished.objective


def test_a_solver_that_gives_up_says_what_the_gap_was(monkeypatch):
    monkeypatch.setattr("bangbang_fenicsx._optimise.convex.MOST_ITERATIONS", 2)
    monkeypatch.setattr("bangbang_fenicsx._optimise.softening.MOST_ITERATIONS", 1)
    with pytest.raises(ConvergenceError, match=r"the gap was \d\.\d+e-0\d, and 5\.000e-10 is needed"):
        solve(Problem(unit_box(2, 16), 1, (-100, 100)), levels=1)
