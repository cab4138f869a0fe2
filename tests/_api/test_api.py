"""The Python interface."""

import dolfinx
import numpy as np
import pytest
import ufl
from support import COMM, integral, unit_box

import bangbang_fenicsx
from bangbang_fenicsx import InputError, Problem, read_problem, solve, solve_levels


@pytest.mark.parallel
def test_data_may_be_formulas_functions_or_ufl():
    mesh = dolfinx.mesh.create_unit_square(COMM, 4, 4)
    own = dolfinx.fem.Constant(mesh, 2.0) * ufl.sin(ufl.pi * ufl.SpatialCoordinate(mesh)[0])
    results = [
        solve(Problem(mesh, target=target, bounds=(-1, 1), control_where=where), levels=3)
        for target, where in [
            ("2*sin(pi*x)", "y < 0.5"),
            (lambda x: 2 * ufl.sin(ufl.pi * x[0]), lambda x: x[1] < 0.5),
            (own, "y < 0.5"),
        ]
    ]
    x = ufl.SpatialCoordinate(results[0].mesh)
    objective = integral(0.5 * (results[0].state - 2 * ufl.sin(ufl.pi * x[0])) ** 2 * ufl.dx(degree=10))
    assert [result.objective for result in results] == pytest.approx([objective] * 3, rel=1e-6)
    assert results[0].control([[0.5, 0.25], [0.5, 0.75]]).tolist() == [1, 0]


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
def test_the_control_at_any_points(degree):
    result = solve(read_problem("lshape"), dofs=2000, degree=degree, errors=False)
    points = np.random.default_rng(COMM.rank).uniform(-1, 1, (400 * (1 + COMM.rank), 2))
    radius, outside = np.hypot(*points.T), (points[:, 0] > 0) & (points[:, 1] < 0)
    values = result.control(points)
    assert np.array_equal(np.isnan(values), outside)
    clear = ~outside & (np.abs(radius - 0.5) > 0.02) & (np.abs(points).max(axis=1) < 0.9)
    assert np.array_equal(values[clear], np.sign(radius - 0.5)[clear])
    assert result.control([]).shape == (0,)


@pytest.mark.parallel
def test_the_generator_yields_each_level_and_may_be_left(folder):
    levels = solve_levels(read_problem("square"), out=folder, dofs=10**5)
    first = [next(levels) for _ in range(3)]
    levels.close()
    assert [len(level.history) for level in first] == [1, 2, 3]
    assert first[0].history[0]["objective"] == first[0].history[0].objective == first[0].objective
    squares = first[2].indicator.x.array[: first[2].mesh.topology.index_map(2).size_local] ** 2
    assert COMM.allreduce(squares.sum()) > first[2].history[-1].eta_state ** 2
    assert solve(read_problem("square"), out=folder, resume=True, levels=4, report=False).level == 3


@pytest.mark.sweep()
def test_many_levels_do_not_use_up_mpis_communicators():
    for _ in range(3):
        result = solve(Problem(unit_box(2, 2), "x", (0, 1)), levels=100, marking=lambda indicator: [indicator.argmax()])
    assert result.level == 99


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda mesh: Problem(mesh, lambda x: np.sin(x[0]), (0, 1)), "objective.target: .* not NumPy's"),
        (lambda mesh: Problem(mesh, lambda x: x, (0, 1)), "one scalar formula"),
        (lambda mesh: Problem(mesh, ufl.CellDiameter(mesh), (0, 1)), "cannot contain"),
        (lambda mesh: Problem(mesh, 1), "bounds: give"),
        (lambda mesh: Problem("plate.msh", 1, (0, 1)), "read_mesh"),
        (lambda mesh: solve(Problem(mesh, 1, (0, 1)), dof=10), "Did you mean 'dofs'"),
        (lambda mesh: solve(Problem(mesh, 1, (0, 1)), resume=True), "need a folder"),
        (lambda mesh: solve(Problem(mesh, 1, (0, 1)), levels=1).control(np.zeros((2, 5))), r"shape \(n, 2\)"),
        (lambda mesh: solve("lshape"), "read_problem"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(InputError, match=words):
        call(dolfinx.mesh.create_unit_square(COMM, 2, 2))


def test_every_public_name_exists():
    assert all(getattr(bangbang_fenicsx, name) for name in bangbang_fenicsx.__all__)
