"""Materials, regions and boundary conditions, each against a manufactured solution."""

import collections
import itertools

import dolfinx
import numpy as np
import pytest
import scipy.integrate
import scipy.special
import ufl
from support import COMM, ESTIMATORS, integral, slopes, unit_box
from support import solve_plainly as solve

from bangbang_fenicsx import InputError, Problem
from bangbang_fenicsx._cutting import geometry

STATE = "sin(pi*x)*w"
ADJOINT = "(0.4 - x)*sin(pi*x)*w/5"
KINKED = "where(x < 0.5, 4*x, 2 + (x - 0.5) - 10*(x - 0.5)^2)*w"  # its flux is continuous for diffusion 1 and 4
CASES = {
    "variable coefficients": {"diffusion": "1 + x*y", "reaction": "5 + 4*x", "exact": (STATE, ADJOINT)},
    "two materials": {
        "diffusion": [{"where": "x < 0.5", "value": 1}, {"where": "x > 0.5", "value": 4}],
        "reaction": [{"where": "y < 0.5", "value": 3}],
        "exact": (KINKED, f"{KINKED}*(y - 0.4)/5"),
    },
    "dirichlet": {"boundary": [{"where": "all", "dirichlet": "g"}], "exact": ("g", ADJOINT)},
    "neumann": {
        "boundary": [{"where": "left", "neumann": "-pi*w"}],
        "exact": (STATE, "(0.2 - x^2)*cos(pi*x/2)*w/5"),
    },
    "robin": {
        "boundary": [{"where": "left", "robin": {"coefficient": 2, "ambient": "-pi*w/2"}}],
        "exact": (STATE, "(1 + 2*x - 8*x^2)*cos(pi*x/2)*w/20"),
    },
    "control on a part": {"control_where": "y < 0.5", "exact": (STATE, ADJOINT)},
    "target on a part": {
        "objective_where": "x > 0.5",
        "boundary": [{"where": "x > 0.001 and x < 0.999", "neumann": 0}],
        "exact": ("sin(pi*x)*cos(pi*y)", "(x - 8*max(x - 0.5, 0)^3)/10"),
    },
}


def manufactured(name, dim, cells=4):
    definitions = {"w": "sin(pi*y)" + "*sin(pi*z)" * (dim == 3), "g": "exp(x)*cos(2*y)" + "*cos(z)" * (dim == 3)}
    return Problem(unit_box(dim, cells), bounds=(-1, 1), definitions=definitions, **CASES[name])


@pytest.mark.filterwarnings("ignore:.*cuts through")
@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 1), (3, 2)])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.sweep(0, 5, 8, 13, 18, 21, 24)
def test_optimal_rates(name, dim, degree):
    if dim == 2:
        result = solve(manufactured(name, 2), degree=degree, dofs=6000)
        rates = slopes(result, ("error_state", "error_adjoint", *ESTIMATORS), 200)
        assert max(rates.values()) <= -0.8 * (degree + 1) / 2
        assert 1 < result.history[-1].effectivity < 200
        return
    # Two uniform meshes give the order in h; adaptive 3D runs need far more unknowns to show theirs.
    coarse, fine = (
        solve(manufactured(name, 3, cells // degree), degree=degree, levels=1).history[0] for cells in (8, 16)
    )
    for column in ("error_state", "error_adjoint", "eta_state"):
        assert np.log2(coarse[column] / fine[column]) >= 0.8 * (degree + 1), column


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degree", [1, 2])
def test_labels_survive_refinement(dim, degree):
    """The state is piecewise linear, and exact on every mesh only if each cell and facet keeps its data."""
    sides = ["bottom", "top", *["back", "front"][: 2 * (dim - 2)]]
    problem = Problem(
        unit_box(dim, 2),
        "100 + 1/(0.01 + x^2 + y^2)",
        (-1, 0),
        diffusion=[{"where": "x < 0.5", "value": 1}, {"where": "x > 0.5", "value": 4}],
        boundary=[
            {"where": "left", "robin": {"coefficient": 2, "ambient": -1}},
            {"where": "right", "dirichlet": 3.5},
            {"where": sides, "neumann": 0},
        ],
    )
    result = solve(problem, degree=degree, levels=4)
    x = result.state.function_space.tabulate_dof_coordinates()[:, 0]
    assert result.state.x.array == pytest.approx(np.where(x < 0.5, 1 + 4 * x, 2.5 + x), abs=1e-8)
    assert result.history[-1].cells > 4 * result.history[0].cells
    assert result.history[-1].eta_state < 1e-7


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_the_quadratic_indicators_match_plain_ufl(dim):
    mesh = unit_box(dim, 2)
    problem = Problem(mesh, 100, (0, 1), source="x^2 + y", diffusion=3, boundary=[{"where": "left", "neumann": 2}])
    result = solve(problem, degree=2, levels=1)
    y, x = result.state, ufl.SpatialCoordinate(result.mesh)
    h, normal = ufl.CellDiameter(result.mesh), ufl.FacetNormal(result.mesh)
    cells = h**4 * ((1 + x[0] ** 2 + x[1]) / 3 + ufl.div(ufl.grad(y))) ** 2 * ufl.dx
    jumps = 2 * ufl.avg(h**3) * ufl.jump(ufl.grad(y), normal) ** 2 * ufl.dS
    wall = ufl.conditional(x[0] < 1e-9, h**3 * (2 / 3 - ufl.dot(ufl.grad(y), normal)) ** 2, 0) * ufl.ds
    assert result.history[0].eta_state ** 2 == pytest.approx(integral(cells + jumps + wall), rel=2e-3)  # the lattice


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_adjoints_indicator_takes_the_greatest_jump_on_each_cell(dim, degree):
    robin = {"where": "all", "robin": {"coefficient": 2}}
    result = solve(Problem(unit_box(dim, 2), "1 + x - 2*y", (-1, 1), boundary=[robin]), degree=degree, levels=2)
    p, mesh, x = result.adjoint, result._solution.space.mesh, ufl.SpatialCoordinate(result.mesh)

    def at_vertices(expression):
        return dolfinx.fem.Expression(expression, np.eye(dim + 1)[:, 1:].copy()).eval(result.mesh, np.arange(mesh.size))

    corners, gradients, values = mesh.corners(), at_vertices(ufl.grad(p)), at_vertices(p)
    normals = -geometry.barycentric_gradients(corners)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    sides = [
        (
            cell,
            (*np.delete(corners[cell], facet, 0).sum(0).round(9), *corners[cell, vertex].round(9)),
            gradients[cell, vertex] @ normals[cell, facet] + 2 * values[cell, vertex] * mesh.exterior[cell, facet],
        )
        for cell in range(mesh.size)
        for facet in range(dim + 1)
        for vertex in range(dim + 1)
        if vertex != facet
    ]
    jumps, greatest = collections.Counter(), np.zeros(mesh.size)
    for _, place, flux in itertools.chain(*COMM.allgather(sides)):
        jumps[place] += flux
    for cell, place, _ in sides:
        greatest[cell] = max(greatest[cell], abs(jumps[place]))
    constants = dolfinx.fem.functionspace(result.mesh, ("DG", 0))
    residual = result.state - (1 + x[0] - 2 * x[1]) + ufl.div(ufl.grad(p))
    squares = dolfinx.fem.assemble_vector(dolfinx.fem.form(residual**2 * ufl.TestFunction(constants) * ufl.dx)).array
    h = geometry.edge_lengths(corners).max(axis=1)
    expected = h ** (2 - dim / 2) * np.sqrt(squares[constants.dofmap.list[: mesh.size, 0]]) + h * greatest
    assert result._solution.indicators.adjoint == pytest.approx(expected, rel=1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"exact": ("x", "x*(1 - x)*y*(1 - y)")}, "exact.state: it does not fit the default boundary condition"),
        ({"exact": (STATE, ADJOINT), "boundary": [{"where": "left", "neumann": 0}]}, "does not fit the neumann"),
        ({"exact": ("1", "1"), "boundary": [{"where": "all", "dirichlet": 1}]}, "exact.adjoint: .* zero data"),
        ({"exact": (KINKED, ADJOINT)}, "flux that jumps"),
        ({"exact": (STATE, ADJOINT), "objective_where": "x > 0.5"}, "outside objective.where"),
    ],
)
def test_an_exact_solution_that_does_not_fit_is_refused(inputs, words):
    with pytest.raises(InputError, match=words):
        Problem(unit_box(2, 4), bounds=(-1, 1), definitions={"w": "sin(pi*y)"}, **inputs)


@pytest.mark.parallel
def test_a_condition_that_cuts_cells_is_reported(recwarn):
    Problem(unit_box(2, 4), 1, (0, 1), control_where="x < 0.5")
    assert not recwarn
    Problem(unit_box(2, 4), 1, (0, 1), control_where="x < 0.6")
    assert ["cuts through 8 cell(s)" in str(each.message) for each in recwarn] == [True] * (COMM.rank == 0)


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("flux", "inflow"),
    [
        (lambda x: 1 / ufl.conditional(x[0] < 0.4, 2, 4), 0.35),
        (lambda x: ufl.bessel_J(0.5, 1 + x[0]), scipy.integrate.quad(lambda s: scipy.special.jv(0.5, s), 1, 2)[0]),
        ("where(y >= 1, 3, 0)", 3),
    ],
    ids=["integers", "bessel", "on the edge of a condition"],
)
def test_boundary_data_are_integrated_like_all_data(dim, degree, flux, inflow):
    """Reaction is the only sink, so the state's integral is what flows in."""
    boundary = [{"where": "top", "neumann": flux}, {"where": "y < 0.999", "neumann": 0}]
    result = solve(Problem(unit_box(dim, 3), -9, (0, 1), reaction=1, boundary=boundary), levels=1, degree=degree)
    assert integral(result.state * ufl.dx) == pytest.approx(inflow, rel=1e-9)
