"""Higher-order meshes keep their geometry as they are refined."""

import math
import shutil

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from support import CASES, COMM, MESHES, ROOT

from bangbang_fenicsx import Problem, read_mesh, read_problem, solve
from bangbang_fenicsx._mesh.refinement import refine
from bangbang_fenicsx._mesh.shapes import create_shape

pytestmark = pytest.mark.parallel
DISC_OPTIMUM = 0.32612720


def arched(kind, height):
    """The unit square or cube in DOLFINx, of second order, whose top is a parabola."""
    kind = dolfinx.mesh.CellType[kind]
    dim = dolfinx.mesh.cell_dim(kind)
    straight = (dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube)(
        COMM, *[2] * dim, kind, ghost_mode=dolfinx.mesh.GhostMode.none
    )
    element = basix.ufl.element("Lagrange", kind.name, 2, basix.LagrangeVariant.equispaced, shape=(dim,))
    space = dolfinx.fem.functionspace(straight, element)
    numbers = space.dofmap.index_map.local_to_global(space.dofmap.list.ravel()).reshape(space.dofmap.list.shape)
    points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, :dim]
    points[:, 1] *= 1 + 4 * height * points[:, 0] * (1 - points[:, 0])
    return dolfinx.mesh.create_mesh(COMM, numbers, ufl.Mesh(element), points)


def measures(mesh, steps):
    """Of the mesh and its uniform refinements, none of which has a cell turned inside out."""
    found = []
    for _ in range(steps):
        found.append(COMM.allreduce(mesh.volumes.sum()))
        assert np.all(mesh.volumes > 0)
        refinement = refine(mesh, np.full(mesh.size, mesh.dim))
        mesh, x = refinement.mesh, refinement.mesh.mesh.geometry.x
        moved, bent_x = mesh.is_inverted, x.copy()
        x[:] = refinement.straight
        assert np.array_equal(mesh.is_inverted, moved)
        x[:] = bent_x
    return np.array([*found, COMM.allreduce(mesh.volumes.sum())])


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron"])
@pytest.mark.parametrize("height", [0.3, -0.3], ids=["convex", "concave"])
def test_the_measure_tends_to_that_of_the_curved_domain(kind, height):
    errors = measures(Problem(arched(kind, height), 1, (0, 1))._model.mesh, 2) - (1 + 2 / 3 * height)
    assert errors[:-1] / errors[1:] == pytest.approx([4, 4], rel=0.05)


@pytest.mark.filterwarnings("ignore:.*inside out")
def test_curves_that_turn_a_cell_inside_out_are_flattened():
    problem = Problem(arched("tetrahedron", -0.6), 1, (0, 1))
    assert "inside out" in problem._warnings[0]
    assert measures(problem._model.mesh, 2)[-1] == pytest.approx(0.6, abs=0.05)


def test_the_built_in_disc_is_round():
    errors = measures(create_shape(COMM, "disc"), 3) - math.pi
    assert errors[:-1] / errors[1:] == pytest.approx([4, 4, 4], rel=0.05)


@pytest.mark.parametrize("name", ["parts2d_second_order.msh", "parts3d_second_order.msh"])
def test_a_second_order_mesh_with_flat_sides_stays_flat(name):
    assert np.ptp(measures(read_mesh(MESHES / name), 1)) < 1e-12


def test_the_disc_of_a_gmsh_file_reaches_its_true_optimum():
    summary = solve(read_problem(CASES / "engineering" / "disc.toml"), objective_tolerance=2e-5, degree=2).summary
    assert abs(summary["objective"] - DISC_OPTIMUM) < min(1e-4 * DISC_OPTIMUM, 2 * summary["estimate_objective"])
    assert summary["control_measure"]["lower"] == pytest.approx(math.pi * 0.376196**2, rel=2e-3)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_geometric_error_is_part_of_the_estimates(degree):
    exact = ("1 - x^2 - y^2", "(1 - x^2 - y^2)*(x^2 + y^2 - 0.25)/10")
    row = solve(Problem(create_shape(COMM, "disc"), bounds=(-1, 1), exact=exact), degree=degree, dofs=3000).history[-1]
    assert row.estimate_state == pytest.approx(row.error_state, rel=0.2)
    assert row.estimate_control == pytest.approx(row.error_control, rel=0.2)


def test_a_resumed_run_goes_on_following_the_curves(folder):
    problem = read_problem(CASES / "engineering" / "disc.toml")
    solve(problem, levels=2, out=folder, report=False)
    resumed, whole = solve(problem, levels=4, out=folder, resume=True, report=False), solve(problem, levels=4)
    assert resumed.summary["measure"] == pytest.approx(whole.summary["measure"], rel=1e-6)


@pytest.mark.filterwarnings("ignore:The saved run did not keep")
def test_a_run_of_format_1_resumes_on_its_polygon(folder):
    if COMM.rank == 0:
        shutil.copytree(ROOT / "tests" / "stored" / "format_1_disc", folder / "run")
    problem = read_problem(CASES / "engineering" / "disc.toml")
    summary = solve(problem, levels=3, out=folder / "run", resume=True, report=False).summary
    assert summary["measure"] == pytest.approx(COMM.allreduce(problem._model.mesh.volumes.sum()), rel=1e-12)
    assert "polygon" in summary["warnings"][-1]
