"""What an expert would write for platen.toml: each zone's step response with one reused factor, and a bounded QP.

mpirun -n 2 python benchmarks/step_responses.py STEPS X Y Z prints the objective, on a mesh with so many cells.
"""

import sys

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import piqp
import ufl
from petsc4py import PETSc

SIZES, END, RISE, POWER, ZONES = np.array([0.2, 0.02, 0.12]), 600, 150, 1e5, 8
comm, (steps, *counts) = MPI.COMM_WORLD, map(int, sys.argv[1:])
step = END / steps
mesh = dolfinx.mesh.create_box(comm, [np.zeros(3), SIZES], counts)
space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)

mesh.topology.create_connectivity(2, 3)
facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
x, y, z = dolfinx.mesh.compute_midpoints(mesh, 2, facets).T
TOP, COOLED = 8, 9
tags = np.select(
    [y < 1e-9, y > SIZES[1] - 1e-9, (x > SIZES[0] - 1e-9) | (z > SIZES[2] - 1e-9)],
    [x // 0.05 + 4 * (z > 0.06), TOP, COOLED],
    10,
)
ds = ufl.ds(domain=mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, facets, tags.astype(np.int32)))


def matrix(form: ufl.Form) -> PETSc.Mat:
    result = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form))
    result.assemble()
    return result


def vector(form: ufl.Form) -> np.ndarray:
    result = dolfinx.fem.petsc.assemble_vector(dolfinx.fem.form(form))
    result.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    return result.array.copy()


storage, top = matrix(dolfinx.fem.Constant(mesh, 2 * 4e6 / step) * u * v * ufl.dx), matrix(u * v * ds(TOP))
system = matrix(15 * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + 20 * u * v * ds(TOP) + 100 * u * v * ds(COOLED))
system.axpy(1, storage)
system.setOption(PETSc.Mat.Option.SPD, True)
solver = PETSc.KSP().create(comm)
solver.setOperators(system)
solver.setType("preonly")
solver.getPC().setType("cholesky")
solver.getPC().setFactorSolverType("mumps")
loads, areas = np.column_stack([vector(POWER * v * ds(each)) for each in range(ZONES)]), vector(v * ds(TOP))
states = PETSc.Mat().createDense(((len(areas), None), (None, ZONES)), comm=comm)
states.setUp()
states.assemble()


def half_step() -> None:
    sides = storage.matMult(states)
    sides.getDenseArray()[:] += loads
    solver.matSolve(sides, states)
    sides.destroy()


# Crank and Nicolson's scheme. Its first step is two implicit half steps, so that it does not ring.
responses, weighed = ([np.zeros((ZONES, np.count_nonzero(areas)))] for _ in range(2))
for number in range(steps):
    before = states.getDenseArray().copy()
    half_step()
    if number:
        states.getDenseArray()[:] = 2 * states.getDenseArray() - before
    else:
        half_step()
    responses.append(states.getDenseArray()[areas != 0].T)
    weighed.append((product := top.matMult(states)).getDenseArray()[areas != 0].T)
    product.destroy()

# The response to a pulse in any row is that to the first, shifted. The integral in time is the trapezoidal rule's.
pulses, weighed_pulses = (np.diff(each, axis=0).reshape(steps * ZONES, -1) for each in (responses, weighed))
products = comm.allreduce(pulses @ weighed_pulses.T).reshape(steps, ZONES, steps, ZONES)
means, area = comm.allreduce(pulses @ areas[areas != 0]).reshape(steps, ZONES), comm.allreduce(areas.sum())
if comm.rank == 0:
    sums = products.copy()
    for row in range(1, steps):
        sums[row, :, 1:] += sums[row - 1, :, :-1]
    hessian = step * (sums - products / 2).reshape(steps * ZONES, -1)
    gradient, at_rest = -RISE * step * (means.cumsum(axis=0) - means / 2).ravel(), RISE**2 * area * END / 2
    programme, size = piqp.DenseSolver(), steps * ZONES
    programme.setup(np.asfortranarray(hessian / at_rest), gradient / at_rest, x_l=np.zeros(size), x_u=np.ones(size))
    programme.solve()
    print(at_rest * (1 + programme.result.info.primal_obj))
