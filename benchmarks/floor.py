"""The floor: one plain DOLFINx Poisson solve, from creating the mesh to the solution.

mpirun -n 2 python benchmarks/floor.py DIMENSION UNKNOWNS gamg|mumps
"""

import sys

from mpi4py import MPI

import dolfinx.fem.petsc
import ufl
from dolfinx import fem, mesh

SOLVERS = {
    "gamg": {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-10},
    "mumps": {
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": 2,
    },
}


def poisson(dim: int, unknowns: int, solver: str) -> float:
    """The seconds that it takes."""
    comm, cells = MPI.COMM_WORLD, round(unknowns ** (1 / dim)) + 1
    comm.Barrier()
    start = MPI.Wtime()
    domain = (mesh.create_unit_square if dim == 2 else mesh.create_unit_cube)(comm, *[cells] * dim)
    space = fem.functionspace(domain, ("Lagrange", 1))
    domain.topology.create_connectivity(dim - 1, dim)
    fixed = fem.locate_dofs_topological(space, dim - 1, mesh.exterior_facet_indices(domain.topology))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dolfinx.fem.petsc.LinearProblem(
        ufl.inner(ufl.grad(y), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, fixed, space)],
        petsc_options_prefix="floor_",
        petsc_options={**SOLVERS[solver], "ksp_error_if_not_converged": True},
    ).solve()
    comm.Barrier()
    return MPI.Wtime() - start


if __name__ == "__main__":
    dimension, size, name = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    poisson(dimension, 100, name)  # compiles the forms
    seconds = poisson(dimension, size, name)
    if MPI.COMM_WORLD.rank == 0:
        print(seconds)
