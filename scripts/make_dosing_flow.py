"""Compute the Stokes flow of the example `dosing`, with a mean speed of 0.2 mm/s, and save it beside its mesh."""

from pathlib import Path

from mpi4py import MPI  # noqa: F401

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import pyvista
import ufl
from dolfinx import fem

from bangbang_fenicsx import read_mesh

EXAMPLES = Path(__file__).parent.parent / "bangbang_fenicsx" / "examples"

mesh = read_mesh(EXAMPLES / "dosing.msh").mesh  # in millimetres
elements = [basix.ufl.element("P", "triangle", 2, shape=(2,)), basix.ufl.element("P", "triangle", 1)]
space = fem.functionspace(mesh, basix.ufl.mixed_element(elements))
velocities = space.sub(0).collapse()[0]
profile = fem.Function(velocities)
profile.interpolate(lambda x: [(x[0] < 1e-9) * 1.2e-3 * x[1] * (1 - x[1]), 0 * x[0]])
held = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: (x[0] < 4 - 1e-9) | (np.abs(x[1] - 0.5) > 0.499))
condition = fem.dirichletbc(profile, fem.locate_dofs_topological((space.sub(0), velocities), 1, held), space.sub(0))

(u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
stokes = dolfinx.fem.petsc.LinearProblem(
    (ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx,
    fem.Constant(mesh, 0.0) * q * ufl.dx,
    bcs=[condition],
    petsc_options_prefix="stokes_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
)
velocity = stokes.solve().sub(0).collapse()

grid = pyvista.UnstructuredGrid(*dolfinx.plot.vtk_mesh(velocity.function_space)).scale(1e-3)
grid["velocity"] = np.pad(velocity.x.array.reshape(-1, 2), ((0, 0), (0, 1)))
grid.save(EXAMPLES / "dosing_flow.vtu")
