"""The state and adjoint equations on one mesh: K y = load + f, and K p = M y - t."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from .._arrays import Floats, chunks
from .._data.projection import Quadrature
from .._parallel import total
from .._problem.model import Model
from .._simplex import reference
from . import forms, matrices
from .block import BlockSolver
from .boundary import BoundaryPart, dirichlet_values
from .control import Support, level_lattice
from .data import CellData
from .hierarchy import Hierarchy
from .jit import Kernel
from .krylov import LinearSolver, mass_solver, operator_solver
from .space import CellFunctions, Space


class System:
    """All methods are collective. States carry the Dirichlet values; other vectors vanish there."""

    def __init__(self, model: Model, space: Space, quadrature: Quadrature) -> None:
        self.model, self.space, self.comm, self.law = model, space, space.comm, model.law
        self.data = data = CellData(model, space.mesh, space.degree, quadrature)
        self.support = Support(space, data.controlled, level_lattice(space))
        self.cell_functions = CellFunctions(space.mesh)
        self.coefficients = {
            "diffusion": self.cell_functions(data.shape.diffusion_degree, data.diffusion),
            "reaction": self.cell_functions(data.shape.reaction_degree, data.reaction),
        }
        self.boundary = [BoundaryPart(space, *each, quadrature) for each in enumerate(model.conditions)]
        self.free, self.boundary_values = dirichlet_values(space, self.boundary)
        self.ndofs = 2 * int(total(self.comm, self.free))
        self._owned = ExitStack()
        self.operator, self.mass = self._matrices()
        self._owned.callback(self.mass.destroy)
        self.seen = matrices.diagonal(self.mass) > 0
        """The free unknowns that the objective depends on."""
        self._target = self._load(data.target.coefficients) * self.free
        self._source = self._right_side()
        self.operator.zeroRowsColumnsLocal(np.flatnonzero(~self.free).astype(PETSc.IntType))
        self.solver: LinearSolver
        self._hierarchy: Hierarchy

    def prepare(self, hierarchy: Hierarchy, prolongation: PETSc.Mat | None) -> None:
        """Hand the operator to the hierarchy, and factor or precondition it."""
        hierarchy.add(self.operator, self.free, prolongation)
        self._hierarchy, self.solver = hierarchy, operator_solver(hierarchy)
        self._owned.callback(self.solver.destroy)

    def block_solver(self) -> BlockSolver:
        """The caller closes it."""
        return BlockSolver(self._hierarchy, self.mass, self.free)

    def close(self) -> None:
        self._owned.close()

    def state(self, load: Floats, guess: Floats, rtol: float) -> Floats:
        """The state of a control's load. The tolerance applies to the correction of the guess."""
        return guess + self.solve(self.state_residual(load, guess), rtol)

    def adjoint(self, state: Floats, guess: Floats, rtol: float) -> Floats:
        return guess + self.solve(self.adjoint_residual(state, guess), rtol)

    def state_residual(self, load: Floats, state: Floats) -> Floats:
        return (load + self._source - matrices.multiply(self.operator, state)) * self.free

    def adjoint_residual(self, state: Floats, adjoint: Floats) -> Floats:
        return (self.weigh(state) - self._target - matrices.multiply(self.operator, adjoint)) * self.free

    def solve(self, right_side: Floats, rtol: float) -> Floats:
        """K⁻¹ with zero boundary values."""
        return self.solver.solve(right_side * self.free, rtol) * self.free

    def weigh(self, vector: Floats) -> Floats:
        return matrices.multiply(self.mass, vector)

    def inner(self, first: Floats, second: Floats) -> float:
        """The L² product over the region where the target is tracked."""
        return self.space.dot(first, self.weigh(second))

    def misfit(self, state: Floats) -> Floats:
        """The coefficients of state minus projected target on each cell; 0 where it is not tracked."""
        difference = self.space.on_cells(state)
        difference -= self.data.target.coefficients
        difference[~self.data.observed] = 0
        return difference

    def tracking(self, state: Floats) -> float:
        """½‖state - target‖², from non-negative parts."""
        misfit, volumes = self.misfit(state), self.space.mesh.volumes
        mass = reference.mass(self.space.dim, self.space.degree)
        squares = [
            np.einsum("ni,ni->n", misfit[part] @ mass, misfit[part]) @ volumes[part] for part in chunks(len(misfit), 4)
        ]
        return 0.5 * total(self.comm, [*squares, self.data.target.remainder @ volumes])

    def deviation(self, state: Floats) -> Floats:
        """State minus target at the nodes; NaN where no target is tracked, or where it is not finite."""
        space, target = self.space, np.full(self.space.size, np.nan)
        cells = np.flatnonzero(self.data.observed)
        for datum, rows in self.model.target.parts(space.mesh.cell_labels[cells]):
            nodes = space.touched(space.cell_dofs[cells[rows]])
            target[nodes] = datum.tape(space.points[nodes].T)
        return state - np.where(np.isfinite(target), target, np.nan)

    @cached_property
    def nearest_state(self) -> Floats:
        """The function of the space that is nearest to the target. Its adjoint vanishes."""
        symmetric, guess = self.mass.copy(), self.boundary_values
        matrices.mask(symmetric, self.seen, self.seen)
        solver = mass_solver(symmetric)
        result = guess + solver.solve((self._target - self.weigh(guess)) * self.seen, 1e-14)
        solver.destroy()
        symmetric.destroy()
        return result

    def _bind(self, kernel: Kernel, functions: dict[str, Any]) -> Any:
        return kernel.bind(self.comm, [self.space.functions] * len(kernel.form.arguments()), functions)

    def _matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        shape = self.data.shape
        form = self._bind(forms.operator(shape), self.coefficients)
        pattern = dolfinx.fem.create_sparsity_pattern(form)
        pattern.finalize()
        # Multigrid keeps the matrix longer than the mesh lives, so it must not use the mesh's communicator.
        operator = dolfinx.cpp.la.petsc.create_matrix(self.comm, pattern, None)
        del pattern
        dolfinx.fem.petsc.assemble_matrix(operator, form)
        for part in self.boundary:
            if part.condition.kind == "robin":
                form = part.bind(forms.robin_operator(part.shape), [self.space.functions] * 2, {})
                dolfinx.fem.petsc.assemble_matrix(operator, form)
        operator.assemble()
        mass = operator.duplicate()
        observed = {"observed": self.cell_functions(0, self.data.observed)}
        dolfinx.fem.petsc.assemble_matrix(mass, self._bind(forms.observation(shape), observed))
        mass.assemble()
        matrices.mask(mass, self.free)
        return operator, mass

    def _load(self, coefficients: Floats) -> Floats:
        density = self.cell_functions(self.space.degree, coefficients)
        return self.space.assemble([self._bind(forms.load(self.data.shape), {"density": density})])

    def _right_side(self) -> Floats:
        """The source, the natural conditions, and the Dirichlet values moved to this side."""
        result = self._load(self.data.source.coefficients) - matrices.multiply(self.operator, self.boundary_values)
        return result + self.space.assemble([part.load() for part in self.boundary if part.has_load])
