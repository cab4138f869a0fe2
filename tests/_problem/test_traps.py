"""Problems that would give a wrong number in silence, and those like them that must not get a warning."""

import warnings

import dolfinx
import numpy as np
import pytest
import ufl
from petsc4py import PETSc
from support import COMM, unit_box, write
from support import solve_plainly as solve

from bangbang_fenicsx import InputError, Problem
from bangbang_fenicsx._mesh.shapes import create_shape

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore::bangbang_fenicsx.BangBangWarning")]
AIR = {"robin": {"coefficient": 10, "ambient": 20}}


def said(mesh, **inputs):
    return " ".join(Problem(mesh, inputs.pop("target", 1), (0, 1), **inputs)._warnings)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_part_of_a_region_between_the_probes(dim):
    assert not said(unit_box(dim, 4), control_where="0.25 < x < 0.5 or y > 0.75")
    for narrow in ("0.76 < x < 0.765", "(x - 0.83)^2 + (y - 0.79)^2 < 0.01^2", "abs(x + y - 1.62) < 0.002"):
        assert "control.where: the condition cuts" in said(unit_box(dim, 4), control_where=f"x < 0.5 or {narrow}")
    strip = {"where": "y > 0.999 and (x < 0.5 or 0.79 < x < 0.8)", "neumann": 0}
    assert "cuts through" in said(unit_box(dim, 4), boundary=[strip])


def test_a_thin_layer_in_the_diffusion_is_not_called_accurate():
    sides = [{"where": "right", "neumann": 10}]
    problem = Problem(unit_box(1, 40), 0, (0, 1), diffusion="where(0.52 < x < 0.521, 0.001, 1)", boundary=sides)
    assert "thinner than the cells, with 50%" in problem._warnings[0]
    assert solve(problem, state_tolerance=0.05, estimates=True).summary["state_max"] == pytest.approx(19.99, abs=0.1)
    assert "thinner" in said(unit_box(3, 3), diffusion=["1", "1", "1 - 0.999*(0.52 < z < 0.521)"])
    assert not said(unit_box(2, 8), diffusion="where(x + y/3 < 0.52, 0.001, 1)")


def test_unnamed_facets_beside_an_ambient():
    text = said(unit_box(2, 4), boundary=[{"where": ["left", "top"], **AIR}])
    assert "8 facet(s) between (0, 0) and (1, 1), among them 'right', 'bottom' have no condition" in text
    assert not said(unit_box(2, 4), boundary=[{"where": "top", "neumann": 1}])
    assert not said(unit_box(2, 4), boundary=[{"where": "all", **AIR}])


@pytest.mark.parametrize(("depth", "is_thin"), [(0.02, True), (0.9, False)])
def test_a_box_that_is_thin_in_z(depth, is_thin):
    box = create_shape(COMM, "box", [2], [[0, 0, 0], [1, 1, depth]])
    assert ("thin in z" in said(box, boundary=[{"where": "top", "neumann": 1}])) == is_thin
    assert not said(box, boundary=[{"where": "front", "neumann": 1}])


@pytest.mark.parametrize(
    ("law", "is_trap"),
    [
        ("5e-8 * (state^4 - 20^4)", True),
        ("5e-8 * state * abs(state)^3 + 3*(state - 25)", True),
        ("5e-8 * (state^4 - 293^4)", False),
        ("5e-8 * (state^4 - 3^4)", False),
        ("5e-8 * ((state + 273.15)^4 - 293.15^4)", False),
        ("state^4 - 20^4", False),
    ],
)
def test_radiation_in_degrees_celsius(law, is_trap):
    assert ("kelvin" in said(unit_box(2, 2), boundary=[{"where": "all", "nonlinearity": law}])) == is_trap


@pytest.mark.parametrize("radius", [1e-7, -1e-7])
def test_an_axis_that_cad_left_beside_zero(radius):
    def hottest(left):
        mesh = create_shape(COMM, "rectangle", [6], [[left, 0], [0.002, 0.004]])
        return solve(Problem(mesh, 1e3, (0, 1e6), axisymmetric=True), levels=1).summary["state_max"]

    assert hottest(radius) == pytest.approx(hottest(0), rel=1e-3)


@pytest.mark.parametrize("prefix", ["bangbang_", "BANGBANG_", "BangBang_"])
def test_no_option_gives_a_false_certificate(prefix, monkeypatch):
    monkeypatch.setattr("bangbang_fenicsx._linalg.hierarchy._DIRECT_LIMIT", {2: 100})
    problem, options = Problem(unit_box(2, 24), 1, (0, 20)), PETSc.Options()
    expected = solve(problem, levels=1).objective
    options[f"{prefix}ksp_type"] = "preonly"
    try:
        assert solve(problem, levels=1).objective == pytest.approx(expected, abs=1e-9)
    finally:
        del options[f"{prefix}ksp_type"]


def function_on(mesh):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 2)))
    function.interpolate(lambda x: x[0] ** 2 + 3 * x[1])
    return function


@pytest.mark.parametrize("dim", [2, 3])
def test_a_functions_gradient_on_the_boundary(dim):
    mesh, corners = unit_box(dim, 3), np.array([[0, 0, 0], [1, 0.4, 1], [1, 1, 1.0]]).T[:dim]
    for axis, expected in enumerate([2 * corners[0], [3, 3, 3]]):
        problem = Problem(mesh, ufl.grad(function_on(mesh.mesh))[axis], (0, 1))
        assert problem._model.observations[0].target.by_region[0](corners) == pytest.approx(expected, abs=1e-8)


def test_resuming_notices_a_retitled_column_and_a_rescaled_function(folder):
    def run(name, field, **options):
        problem = Problem(unit_box(2, 4), "scan", (0, 20), fields={"scan": field})
        return solve(problem, out=folder / name, report=False, **options)

    run("table", write(folder / "a.csv", "x,T\n0,1\n1,2\n"), levels=1)
    with pytest.raises(InputError, match=r"changed.*fields' coordinates"):
        run("table", write(folder / "a.csv", "y,T\n0,1\n1,2\n"), levels=2, resume=True)
    run("function", function := function_on(dolfinx.mesh.create_unit_square(COMM, 3, 3)), levels=1)
    assert run("function", function, levels=2, resume=True).level == 1
    function.function_space.mesh.geometry.x[:] *= 2
    with pytest.raises(InputError, match=r"changed.*fields' coordinates"):
        run("function", function, levels=3, resume=True)


def test_a_scan_of_one_face_does_not_cover_a_thin_plate(folder):
    path = write(folder / "a.csv", "x,y,z,T\n0,0,0,1\n1,0,0,2\n0,1,0,3\n1,1,0,4\n")
    plate = create_shape(COMM, "box", [2], [[0, 0, 0], [1, 1, 0.004]])
    assert "nearest data are used" in said(plate, target="scan", fields={"scan": path})


def test_only_a_round_surface_takes_sensors_outside_the_mesh():
    disc = dolfinx.mesh.create_unit_square(COMM, 4, 4)
    with pytest.raises(InputError, match="outside the mesh"):
        Problem(disc, objective={"sensors": [[1.01, 0.4, 1]]}, bounds=(0, 1))
    x = disc.geometry.x[:, :2]
    x[:] = 2 * x - 1
    x *= (np.abs(x).max(axis=1) / np.maximum(np.linalg.norm(x, axis=1), 1e-9))[:, None]
    inputs = {"bounds": (0, 1), "boundary": [{"where": "all", **AIR}]}
    assert "moved by" in Problem(disc, objective={"sensors": [[np.cos(0.2), np.sin(0.2), 1]]}, **inputs)._accounts[0]
    with pytest.raises(InputError, match="outside the mesh"):
        Problem(disc, objective={"sensors": [[1.1 * np.cos(0.2), 1.1 * np.sin(0.2), 1]]}, **inputs)


def test_the_share_that_is_switched_wrongly_under_bounds_that_vary():
    """The control is off where the upper bound is large, so that only its jump can tell the two apart."""
    with warnings.catch_warnings(action="ignore"):
        plain, varying = (
            solve(Problem(unit_box(2, 16), "1 - 4*x", (0, upper)), levels=1, estimates=True).summary
            for upper in (5, "5 + 500*(x > 0.75)")
        )
    assert varying["switched_wrongly"] == pytest.approx(plain["switched_wrongly"], rel=0.05)
    assert plain["switched_wrongly"] > 0
