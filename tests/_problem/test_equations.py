"""Flows, tensors, axisymmetry, nonlinear terms, intervals and values held inside: rates, derivatives and refusals."""

import math

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import pytest
import ufl
from random_problems import equation_problem
from support import CASES, COMM, ERRORS, integral, slopes, solve_plainly, system_of, unit_box, write

from bangbang_fenicsx import (
    BangBangWarning,
    ConvergenceError,
    InputError,
    Problem,
    load_result,
    read_mesh,
    read_problem,
    solve,
    solve_levels,
)
from bangbang_fenicsx._base.parallel import extremes
from bangbang_fenicsx._forward.newton import true_state
from bangbang_fenicsx._linalg.krylov import TIGHT
from bangbang_fenicsx._output.findings import findings, remarks

TENSOR = [[3, "0.5 + x/2", 0], ["0.5 + x/2", 1, 0.2], [0, 0.2, 2]]
SIGMA = 5.67e-8


def exactly_known(kind, dim, cells):
    waves = "".join(f"*sin(pi*{axis})" for axis in "yz"[: dim - 1])
    state, adjoint, inputs = f"sin(pi*x){waves}", f"(0.4 - x)*sin(pi*x){waves}/5", {}
    if kind == "flow":
        inputs["equation"] = {"diffusion": 0.3, "velocity": ["1 + x", "2*x", -1][:dim]}
    elif kind == "tensor":
        inputs["equation"] = {"diffusion": [row[:dim] for row in TENSOR[:dim]]}
    elif kind == "cubic":
        inputs["equation"] = {"nonlinearity": "10*(1 + x)*state^3"}
    elif kind == "radiation":  # on the right, the state is 1 and has no slope, and p' + p = 0
        state, adjoint = f"1 + x*(1 - x)^2{waves}", f"x*(0.4 - x)*(14/11 - x){waves}/5"
        boundary = [
            {"where": "right", "nonlinearity": "state^4/4", "neumann": 0.25},
            {"where": "x < 0.999", "dirichlet": 1},
        ]
        inputs["boundary"] = boundary
    elif kind == "round":
        state, adjoint = f"cos(pi*x/2){waves}", f"(0.3 - x^2)*cos(pi*x/2){waves}/5"
        inputs = {"axisymmetric": True, "equation": {"velocity": ["x", 1], "nonlinearity": "state^3"}}
    return Problem(unit_box(dim, cells), None, (-1, 1), exact=(state, adjoint), **inputs)


def assert_sharp(row):
    assert 0.7 < row.estimate_state / row.error_state < 1.4
    assert 0.7 < row.estimate_control / row.error_control < 1.4


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["flow", "tensor", "cubic", "radiation", "round"])
@pytest.mark.sweep(0, 2, 5, 6, 8)
def test_optimal_rates_and_sharp_estimates_in_2d(kind, degree):
    result = solve(exactly_known(kind, 2, 4), degree=degree, dofs=5000)
    assert max(slopes(result, (*ERRORS, "eta_state", "eta_adjoint"), 400).values()) <= -0.8 * (degree + 1) / 2
    assert_sharp(result.history[-1])


@pytest.mark.parametrize("kind", ["flow", "tensor", "cubic", "radiation"])
@pytest.mark.sweep(3)
def test_optimal_rates_in_3d(kind):
    coarse, fine = (solve_plainly(exactly_known(kind, 3, cells), levels=1).history[0] for cells in (6, 12))
    assert min(np.log2(coarse[column] / fine[column]) for column in ERRORS) >= 1.5


@pytest.mark.parallel
@pytest.mark.parametrize(("kind", "degree"), [("flow", 1), ("radiation", 2)])
@pytest.mark.sweep(0)
def test_optimal_rates_and_sharp_estimates_in_1d(kind, degree):
    result = solve(exactly_known(kind, 1, 7), degree=degree, dofs=300)
    assert max(slopes(result, ("error_state", "error_adjoint"), 20).values()) <= -0.9 * (degree + 1)
    assert 0.7 < result.history[-1].estimate_state / result.history[-1].error_state < 1.4


@pytest.mark.sweep()
def test_the_estimates_are_sharp_once_a_boundary_layer_is_resolved():
    definitions = {"rise": "x - exp((x - 1)/0.001)", "fall": "1 - x - exp(-x/0.001)"}
    exact = ("rise*sin(pi*y)", "fall*(0.4 - x)*sin(pi*y)")
    equation = {"diffusion": 1e-3, "velocity": [1, 0]}
    problem = Problem(unit_box(2, 8), None, (-1, 1), equation=equation, exact=exact, definitions=definitions)
    result = solve(problem, dofs=50_000)
    assert max(slopes(result, ("error_control", "error_state"), 4000).values()) <= -0.85
    assert_sharp(result.history[-1])


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "degree", "layer"), [(1, 1, 0.9), (2, 1, 0.9), (3, 1, 0.9), (2, 2, 2.4)])
@pytest.mark.sweep(1, 3)
def test_no_wiggles_at_a_cell_peclet_number_of_1000(dim, degree, layer):
    """The exact state is 1, up to a layer of so many cells at the outlet."""
    cells, walls = 8, [{"where": "0.001 < x < 0.999", "neumann": 0}] if dim > 1 else []
    walls.append({"where": "left", "dirichlet": 1})
    equation = {"diffusion": 1 / cells / 2000, "velocity": [1, 0, 0][:dim]}
    result = solve_plainly(
        Problem(unit_box(dim, cells), -9, (0, 1e-9), equation=equation, boundary=walls), levels=1, degree=degree
    )
    x = result.state.function_space.tabulate_dof_coordinates()[:, 0]
    assert extremes(COMM, np.abs(result.state.x.array - 1)[x < 1 - layer / cells])[1] < 0.01
    assert result.summary["state_max"] < 1.01


def mixed(dim):
    equation = {
        "diffusion": [0.002, 0.001, 0.003][:dim],
        "velocity": ["x + x*y", "x", 1][:dim],
        "nonlinearity": "x*state^3",
    }
    outlet = {"where": "right", "nonlinearity": lambda x, state: ufl.exp(state) - 1, "robin": {"coefficient": 0.1}}
    return Problem(unit_box(dim, 4), "1 + y", (0, 3), equation=equation, boundary=[outlet], axisymmetric=dim == 2)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 1)])
@pytest.mark.sweep(0)
def test_the_adjoint_is_the_gradient_of_the_true_objective(dim, degree):
    with system_of(mixed(dim), degree) as system:
        load, change = system.space.lumped, system.space.lumped * np.cos(5 * system.space.points.sum(axis=1))
        state = true_state(system.forward, load, np.zeros_like(load), has_tangent=False)
        system.forward.linearise(state)
        slope = system.space.dot(system.adjoint(state, 0 * state, TIGHT), change)
        values = [
            system.true_tracking(true_state(system.forward, load + each * change, state)) for each in (0, 1e-2, 1e-3)
        ]
    assert math.log10((values[1] - values[0] - 1e-2 * slope) / (values[2] - values[0] - 1e-3 * slope)) == pytest.approx(
        2, abs=0.05
    )


def furnace(ambient, dim=2, **more):
    glow = [{"where": "all", "nonlinearity": f"{SIGMA}*(state^4 - {ambient}^4)"}]
    return Problem(unit_box(dim, 4, 0.05), 1500, (0, 6e7), diffusion=30, boundary=glow, **more)


@pytest.mark.parallel
@pytest.mark.parametrize(("ambient", "dim"), [(300, 2), (300, 3), (0, 2)])
def test_radiation_in_kelvin_needs_no_guess_and_balances_the_power(ambient, dim):
    result = solve_plainly(furnace(ambient, dim), levels=2)
    assert result.summary["control_integral"] == pytest.approx(
        integral(SIGMA * (result.state**4 - ambient**4) * ufl.ds), rel=1e-7
    )
    assert result.summary["rms_deviation"] < 20


@pytest.mark.parallel
def test_a_nonlinear_run_claims_stationarity_alone_and_resumes(folder):
    problem = read_problem(CASES / "general" / "radiation.toml")
    summary = solve_plainly(problem, levels=2, out=folder, report=False).summary
    assert summary["certificate"] == load_result(folder).summary["certificate"] == "stationary"
    assert "optim" not in repr([findings(summary), remarks(summary)])
    for levels in (2, 3):
        resumed, whole = (
            solve(problem, levels=levels, out=folder, resume=True, report=False, estimates=True),
            solve(problem, levels=levels),
        )
        for key in ("objective", "estimate_state", "estimate_control"):
            assert resumed.summary[key] == pytest.approx(whole.summary[key], rel=1e-2)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("term", "bounds", "message"),
    [
        ("-10*exp(state)", (0, 1), "has no solution"),
        ("-3*exp(state)", (0, 50), "may run away"),
        ("sqrt(-1 - state^2)", (0, 1), "nonlinearity is not finite near"),
    ],
)
def test_a_state_equation_without_a_solution_is_named(term, bounds, message):
    with pytest.raises(ConvergenceError, match=message):
        solve(Problem(unit_box(2, 4), 5, bounds, equation={"nonlinearity": term}))


def test_limits_that_one_tangent_cannot_keep():
    summary = solve_plainly(furnace(0, constraints={"state_upper": 700}), levels=1).summary
    assert summary["state_max"] == pytest.approx(700, abs=1e-3)
    assert summary["uniform_rms_deviation"] == pytest.approx(800, rel=0.01)
    with pytest.raises(InputError, match=r"no admissible control.*near one state"):
        solve(furnace(300, constraints={"state_lower": 2600}))


def test_a_term_that_falls_is_solved_on_its_stable_branch():
    """Bratu's problem has the solutions 2 ln(cosh(c) / cosh(c (2x - 1))), with 8 c² = cosh(c)²."""
    result = solve(Problem(unit_box(1, 16), -1, (0, 1), equation={"nonlinearity": "-exp(state)"}), degree=2, levels=2)
    assert result.summary["state_max"] == pytest.approx(2 * math.log(math.cosh(0.379291149)), rel=1e-5)


def test_a_section_gives_the_numbers_of_the_whole_body():
    """With u = 1 in a long cylinder, y = (1 - r²)/4."""
    ends = [{"where": ["top", "bottom"], "neumann": 0}]
    summary = solve(Problem(unit_box(2, 4), 1, (0, 1), boundary=ends, axisymmetric=True), degree=2, levels=1).summary
    expected = {"measure": math.pi, "control_integral": math.pi, "state_max": 0.25, "objective": math.pi * 37 / 96}
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_value_on_interior_facets_parts_the_body(dim):
    mesh = (dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube)(COMM, *[4] * dim)
    pipe = dolfinx.mesh.locate_entities(mesh, dim - 1, lambda x: np.isclose(x[0], 0.5))
    boundary = [{"where": 7, "dirichlet": 1}, {"where": "all", "neumann": 0}]
    tags = dolfinx.mesh.meshtags(mesh, dim - 1, pipe, 7)
    result = solve(Problem(mesh, 9, (0, 8), boundary=boundary, facet_tags=tags), degree=2, levels=1)
    assert (result.summary["state_min"], result.summary["state_max"]) == pytest.approx((1, 2))
    assert result.history[-1].eta_state < 1e-9


@pytest.mark.parallel
def test_a_value_at_a_point_is_held_with_a_warning(folder):
    nodes = "$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 0.4 0.5 0\n$EndNodes\n"
    cells = "".join(f"{n} 2 2 1 1 {n} {n % 4 + 1} 5\n" for n in range(1, 5))
    head = '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n0 3 "probe"\n$EndPhysicalNames\n'
    file = write(folder / "a.msh", f"{head}{nodes}$Elements\n5\n{cells}5 15 2 3 1 5\n$EndElements\n")
    problem = Problem(read_mesh(file), 0, (0, 1), boundary=[{"where": "probe", "dirichlet": 2}])
    levels = list(solve_levels(problem, levels=4, estimates=False))
    assert [level.summary["state_max"] for level in levels] == [2] * 4
    assert levels[-1].objective < 0.7 * levels[0].objective
    assert "fades" in levels[-1].summary["warnings"][0]


def test_an_inlet_without_a_value_gets_a_warning():
    with pytest.warns(BangBangWarning, match="the flow enters at"):
        Problem(unit_box(2, 4), 1, (0, 1), equation={"velocity": [9, 0]}, boundary=[{"where": "left", "neumann": 0}])


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"diffusion": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"diffusion": [[1, "2*x"], ["2*x", 1]]}, "not positive definite"),
        ({"diffusion": [1, 2, 3]}, "a diagonal of 2"),
        ({"equation": {"velocity": [1, 0, 0]}}, "vector of length 2"),
        ({"equation": {"velocity": 1}}, "vector of length 2"),
        ({"equation": {"nonlinearity": "y^3"}}, "does not depend on `state`"),
        ({"equation": {"nonlinearity": lambda x: x[0]}}, "coordinate and the state"),
        ({"equation": {"nonlinearity": lambda x, y: y.dx(0)}}, "Grad"),
        ({"reaction": "1 + state"}, "only a nonlinearity"),
        ({"boundary": [{"where": "top", "dirichlet": 0, "nonlinearity": "state^3"}]}, "beside neumann or robin"),
        ({"axisymmetric": True, "boundary": [{"where": "left", "dirichlet": 0}]}, "is the axis"),
        ({"axisymmetric": True, "mesh": -1}, "radius"),
    ],
)
def test_bad_equations_are_refused(inputs, message):
    inputs = inputs | {"mesh": unit_box(2, 4, inputs.get("mesh", 1))}
    with pytest.raises(InputError, match=message):
        Problem(target=1, bounds=(0, 1), **inputs)


@pytest.mark.parametrize("seed", [4, 6, 8, 9, 12, 17, 20, 28, 36])
@pytest.mark.sweep(1, 4, 6)
def test_random_equations_are_certified(seed):
    problem, options = equation_problem(seed)
    for level in solve_levels(problem, **options | {"levels": 2}, estimates=False):
        assert level.gap <= level.summary["gap_tolerance"]
