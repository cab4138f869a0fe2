"""What an engineer would write for `chuck`: our last mesh, a control on each cell, and the QP solver PIQP.

It prints the seconds of that one solve, without meshing or assembly, and the two objectives.

    python benchmarks/interior_point.py NDOFS
"""

import json
import sys
import time

from mpi4py import MPI  # noqa: F401

import numpy as np
import piqp
from petsc4py import PETSc
from scipy import sparse

from bangbang_fenicsx import read_problem, solve
from bangbang_fenicsx._fem.support import level_quadrature
from bangbang_fenicsx._forward.problem import ForwardProblem
from bangbang_fenicsx._optimise.system import System

RISE = 130.0
"""In kelvin. The unknowns are scaled to about 1, without which the solver takes more iterations."""


def to_scipy(matrix: PETSc.Mat) -> sparse.csr_matrix:
    return sparse.csr_matrix(matrix.getValuesCSR()[::-1], matrix.size)


problem = read_problem("chuck")
ours = solve(problem, dofs=float(sys.argv[1]), estimates=False)
space = ours._solution.space
system = System(ForwardProblem(problem._model, space, level_quadrature(space.mesh, 1)))
assert system.free.all()
heater, zero = system.controls.actuators[0], np.zeros(space.size)
dofs, sizes = heater.support.dofs, heater.support.patch.sizes
shares = np.repeat(heater.law.upper * sizes / 4, 4), (dofs.ravel(), np.repeat(np.arange(len(dofs)), 4))
operator, loads = RISE * to_scipy(system.forward.operator), sparse.csr_matrix(shares, (space.size, len(dofs)))
rows, unit = sparse.diags(1 / operator.diagonal()), ours.objective

solver = piqp.SparseSolver()
solver.settings.verbose = "--verbose" in sys.argv
start = time.monotonic()
solver.setup(
    sparse.block_diag([RISE**2 / unit * to_scipy(system.mass), sparse.csc_matrix((len(dofs),) * 2)], "csc"),
    np.append(RISE / unit * system.adjoint_residual(zero, zero), np.zeros(len(dofs))),
    sparse.csc_matrix(rows @ sparse.hstack([operator, -loads])),
    rows @ system.forward.state_residual(zero, zero),
    x_l=np.append(np.full(space.size, -np.inf), np.zeros(len(dofs))),
    x_u=np.append(np.full(space.size, np.inf), np.ones(len(dofs))),
)
status = solver.solve()
seconds, objective = time.monotonic() - start, system.tracking(RISE * solver.result.x[: space.size])
print(json.dumps({"seconds": seconds, "ndofs": ours.ndofs, "status": status.name, "objectives": [objective, unit]}))
