"""Marking and refinement."""

import numpy as np
import pytest
from support import COMM, unit_box
from support import solve_plainly as solve

from bangbang_fenicsx import InputError, read_problem
from bangbang_fenicsx._adapt.marking.request import Request
from bangbang_fenicsx._adapt.marking.rules import mark
from bangbang_fenicsx._base.options import Options
from bangbang_fenicsx._fem import assembly
from bangbang_fenicsx._fem.space import Space
from bangbang_fenicsx._linalg import matrices
from bangbang_fenicsx._mesh.refinement import refine

pytestmark = pytest.mark.parallel


def peaked(mesh):
    return 1 / (0.01 + ((mesh.corners().mean(axis=1) - 0.123) ** 2).sum(axis=1))


@pytest.mark.parametrize("theta", [0.1, 0.5, 0.9])
def test_bulk_marks_the_greatest_indicators_up_to_dorflers_share(theta):
    mesh = unit_box(2, 16)
    indicator = peaked(mesh)
    marked = mark(Request(mesh, indicator, Options(theta=theta), 450)) > 0
    share = COMM.allreduce((indicator[marked] ** 2).sum()) / COMM.allreduce((indicator**2).sum())
    assert theta <= share < theta + 0.35
    assert min(COMM.allgather(indicator[marked].min(initial=np.inf))) > max(
        COMM.allgather(indicator[~marked].max(initial=0))
    )


def test_maximum_marking_is_global():
    mesh = unit_box(2, 16)
    indicator = peaked(mesh)
    marked = mark(Request(mesh, indicator, Options(marking="maximum", theta=0.4), 450))
    assert np.array_equal(marked, indicator > 0.4 * max(COMM.allgather(indicator.max())))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degree", [1, 2])
def test_refinement_bisects_enough_and_carries_functions_over_exactly(dim, degree):
    coarse = unit_box(dim, 3)
    wanted = np.where(np.linalg.norm(coarse.corners().mean(axis=1), axis=1) < 0.4, 2 * dim + 1, 0)
    refinement = refine(coarse, wanted)
    before = refinement.fetch(coarse.volumes / 2.0**wanted)[refinement.ancestor]
    assert np.all(refinement.mesh.volumes <= before * (1 + 1e-12))
    sizes = COMM.allgather(refinement.mesh.size)
    assert max(sizes) <= 1.2 * np.mean(sizes)

    def function(space):
        return (1 + space.points @ [2, -3, 5][:dim]) ** degree

    spaces = Space(coarse, degree), Space(refinement.mesh, degree)
    prolongation = assembly.prolongation(*spaces, refinement)
    assert matrices.multiply(prolongation, function(spaces[0])) == pytest.approx(function(spaces[1]), abs=1e-12)
    prolongation.destroy()


def test_marking_may_be_a_function():
    def half_maximum(indicator):
        return indicator > 0.499 * max(COMM.allgather(indicator.max(initial=0)))

    def cells(**options):
        return [row.cells for row in solve(read_problem("unbounded"), levels=5, **options).history]

    assert cells(marking=half_maximum) == cells(marking="maximum", theta=0.499)
    assert cells(marking=lambda indicator: np.flatnonzero(half_maximum(indicator))) == cells(marking=half_maximum)
    with pytest.raises(InputError, match="boolean mask"):
        cells(marking=lambda indicator: indicator)


def test_a_marking_function_may_take_the_level():
    def where_hot(indicator, level):
        assert level.adjoint.function_space.mesh is level.mesh
        return level.state.x.array[level.state.function_space.dofmap.list[: len(indicator)]].min(axis=1) > 9

    assert solve(read_problem("unbounded"), marking=where_hot).summary["stop_reason"] == "nothing marked"


def test_a_long_run_takes_long_steps_once_its_rate_is_known():
    problem = read_problem("lshape")
    short, long = (solve(problem, dofs=dofs, errors=False).history for dofs in (4000, 60_000))
    assert [row.cells for row in long[: len(short)]] == [row.cells for row in short]
    assert len(long) <= len(short) + 2
    assert 60_000 <= long[-1].ndofs < 66_000
    assert long[-1].eta_state * long[-1].ndofs < 1.1 * short[-1].eta_state * short[-1].ndofs


def test_each_stopping_rule():
    problem = read_problem("unbounded")
    for rule, value, holds in [
        ("dofs", 500, lambda row: row.ndofs >= 500),
        ("levels", 3, lambda row: row.level >= 2),
        ("tolerance", 0.2, lambda row: row.estimator < 0.2),
    ]:
        result = solve(problem, **{rule: value})
        assert result.summary["stop_reason"] == rule
        assert [holds(row) for row in result.history[-2:]] == [False, True]
