"""Rates of the adaptive method, against exact solutions."""

from functools import cache

import pytest
from support import ERRORS, ESTIMATORS, slopes, unit_box
from support import solve_plainly as solve

from bangbang_fenicsx import Problem, read_problem
from bangbang_fenicsx._adapt.exact_errors.norms import measure_errors
from bangbang_fenicsx._fem import control


@cache
def example(name, **options):
    return solve(read_problem(name), **options)


@pytest.mark.filterwarnings("ignore:The fixed-point iteration stalled")
@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize(("name", "caps"), [("square", (12, 2, 0.45)), ("lshape", (30, 4, 15))])
@pytest.mark.sweep(1, 2)
def test_the_papers_examples_converge_at_the_optimal_rate(name, caps, paper):
    result = example(name, dofs=30_000, paper=paper)
    assert max(slopes(result, ERRORS + ESTIMATORS, 1000).values()) <= -0.85
    for column, cap in zip(ERRORS, caps, strict=True):
        assert result.history[-1][column] * result.ndofs < cap
    assert paper or max(row.iterations for row in result.history) <= 5


@pytest.mark.sweep()
def test_the_papers_algorithm_gives_the_mesh_of_an_independent_implementation():
    row = example("lshape", dofs=48_000, paper=True).history[-1]
    assert row.ndofs == 48_172
    assert (row.error_control, row.error_adjoint) == pytest.approx((5.6e-4, 2.5e-4), rel=0.02)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.sweep(0)
def test_the_unbounded_target(paper):
    result = example("unbounded", dofs=30_000, paper=paper)
    assert max(slopes(result, ESTIMATORS, 1000).values()) <= -0.85
    assert result.objective == pytest.approx(14.63, abs=2e-4)


def test_uniform_refinement_is_worse_at_a_corner():
    assert slopes(example("lshape", dofs=20_000, marking="uniform"), ["error_adjoint"], 1000)["error_adjoint"] > -0.45


@pytest.mark.parametrize(("degree", "slope", "cap"), [(1, 0.85 * -2 / 3, 3e-3), (2, 0.85 * -1, 2e-4)])
@pytest.mark.sweep(0)
def test_the_cube(degree, slope, cap):
    result = example("cube", dofs=25_000, degree=degree)
    assert max(slopes(result, ["error_state", "eta_state"], 500).values()) <= slope
    assert result.history[-1].error_state < cap
    assert max(row.iterations for row in result.history) <= 5


@pytest.mark.parametrize(("name", "within", "error"), [("square", 100_000, 1e-7), ("lshape", 200_000, 1e-5)])
@pytest.mark.sweep(0)
def test_quadratic_elements(name, within, error):
    result = example(name, dofs=within / 2, degree=2)
    assert result.ndofs <= within
    assert result.history[-1].error_control < error
    assert slopes(result, ["error_state"], 1000)["error_state"] <= -1.3
    assert max(row.iterations for row in result.history[2:]) <= 3


@pytest.mark.parametrize(("name", "degree"), [("lshape", 1), ("lshape", 2), ("square", 2), ("cube", 1), ("cube", 2)])
@pytest.mark.sweep(0, 2)
def test_refining_the_measurement_leaves_the_errors(name, degree):
    problem = read_problem(name)
    result = solve(problem, degree=degree, dofs=1500)
    model, level = problem._model, result._solution
    finer = measure_errors(model, level.state, level.adjoint, level.control, resolution=2)
    assert [result.history[-1][column] for column in ERRORS] == pytest.approx(
        [finer.control, finer.state, finer.adjoint], rel=0.05
    )


@pytest.mark.parametrize("name", ["lshape", "cube"])
@pytest.mark.sweep(0)
def test_the_geometric_error_is_far_below_the_discretisation_error(name, monkeypatch):
    def last_row():
        return solve(read_problem(name), degree=2, levels=3, marking="uniform" if name == "lshape" else "bulk").history[
            -1
        ]

    usual = last_row()
    monkeypatch.setattr(control, "_DIVISIONS", {dim: (2 * a, 2 * b) for dim, (a, b) in control._DIVISIONS.items()})
    finer = last_row()
    assert usual.objective != finer.objective
    assert [usual[column] for column in ERRORS] == pytest.approx([finer[column] for column in ERRORS], rel=0.02)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "terms",
    [{"tikhonov": 0.01}, {"sparsity": 0.005}, {"tikhonov": 0.002, "sparsity": 0.005}],
    ids=["tikhonov", "bang-off-bang", "both"],
)
@pytest.mark.sweep(0, 3, 4)
def test_regularised_problems_converge_at_the_optimal_rate(terms, degree):
    exact = ("sin(pi*x)*sin(pi*y)", "sin(2*pi*x)*sin(pi*y)/50")
    result = solve(Problem(unit_box(2, 4), bounds=(-1, 1.5), exact=exact, **terms), degree=degree, dofs=15_000)
    optimal = -(degree + 1) / 2
    assert max(slopes(result, ERRORS + ESTIMATORS, 400).values()) <= 0.85 * optimal
    assert result.history[-1].error_control < (5e-3 if degree == 1 else 1e-4)
