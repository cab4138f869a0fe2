"""The state and adjoint equations in elements of one degree higher, without a matrix.

Their solutions differ from the level's own mostly within single cells. So Jacobi's method, with the level's solver
for the smooth rest, finds that difference to two digits in a few iterations.
"""

import dolfinx
import numpy as np

from .._arrays import Bools, Floats, Ints, chunks
from .._control.cells import CellControl
from .._control.lattice import lattice_for
from .._data.projection import Projection, Quadrature
from .._discrete import forms, matrices
from .._discrete.boundary import BoundaryPart, dirichlet_values
from .._discrete.control import Control
from .._discrete.data import project_piecewise
from .._discrete.space import Space
from .._discrete.system import System
from .._mesh.labelled import LabelledMesh
from .._parallel import total
from .._problem.model import Piecewise
from .._simplex import reference

_DIVISIONS = {2: 4, 3: 2}
"""The lattice above linear elements. Above quadratic ones it is theirs, so that both see one switching set."""
_ROUGH_DATA = 1e-2
"""The tolerance for the data's moments of the highest degree."""
_SETTLED = 1e-3
"""The iteration ends once two steps have added less than this share of the correction's energy."""
_MOST_ITERATIONS = 80
_COARSE_RTOL, _LAST_RTOL = 0.2, 1e-3
"""The last solve makes the smooth part accurate: it holds little energy, but most of the error in L²."""


class Richer:
    """All methods are collective."""

    def __init__(self, system: System, mesh: LabelledMesh) -> None:
        """`mesh` is the system's, perhaps with some vertices moved. The data move with their cells."""
        self.system, self.mesh, own = system, mesh, system.space
        self.space = space = Space(mesh, own.degree + 1)
        self.raised = reference.basis(own.degree, reference.nodes(mesh.dim, space.degree))
        """From a cell's coefficients of the level's degree to those of this one."""
        self.lowered = reference.basis(space.degree, reference.nodes(mesh.dim, own.degree))
        """And back, by interpolation."""
        self.mass = reference.mass(mesh.dim, space.degree)
        self.lattice = lattice_for(
            mesh.dim, space.degree, system.support.lattice.divisions if own.degree > 1 else _DIVISIONS[mesh.dim]
        )
        self.boundary = [BoundaryPart(space, part.label, part.condition, part.quadrature) for part in system.boundary]
        self.free, self.boundary_values = dirichlet_values(space, self.boundary)
        self.has_settled = True
        self._lift = matrices.embedding(own, space)
        self._operand = dolfinx.fem.Function(space.functions)
        self._action, diagonal = self._operator(forms.action), self._operator(forms.diagonal)
        self._jacobi = self.free / space.assemble(diagonal)

    def close(self) -> None:
        self._lift.destroy()

    def lift(self, vector: Floats) -> Floats:
        return matrices.multiply(self._lift, vector)

    def restrict(self, residual: Floats) -> Floats:
        return matrices.multiply(self._lift, residual, transposed=True) * self.system.free

    def interpolate(self, vector: Floats) -> Floats:
        """The function of the level's space with the same values at its nodes."""
        cells, numbers = self.system.space.holders()
        return np.einsum("ni,ni->n", self.lowered[numbers], self.space.with_ghosts(vector)[self.space.cell_dofs[cells]])

    def apply(self, vector: Floats) -> Floats:
        """K times a vector."""
        self._operand.x.array[:] = self.space.with_ghosts(vector)
        return self.space.assemble(self._action) * self.free

    def solve(self, residual: Floats) -> tuple[Floats, Floats]:
        """K⁻¹ by flexible CG, and the residual that is left."""
        dot, result, gains = self.space.dot, np.zeros_like(residual), [np.inf, np.inf]
        search = image = result
        for count in range(_MOST_ITERATIONS):
            smooth = self.lift(self.system.solve(self.restrict(residual), _COARSE_RTOL))
            step = self._jacobi * residual + smooth * self.free
            search = step - dot(step, image) / dot(search, image) * search if count else step
            image = self.apply(search)
            if not (curvature := dot(search, image)) > 0:
                break
            length = dot(search, residual) / curvature
            result, residual = result + length * search, residual - length * image
            gains.append(length**2 * curvature)
            if sum(gains[-2:]) <= _SETTLED * sum(gains[2:]):
                break
        else:
            self.has_settled = False
        smooth = self.lift(self.system.solve(self.restrict(residual), _LAST_RTOL)) * self.free
        return result + smooth, residual - self.apply(smooth)

    def load(self, control: Control, rough_source: Bools) -> Floats:
        """The right side of the state equation."""
        own, support = self.system.space, control.support
        density = control.moments() @ np.linalg.inv(reference.mass(own.dim, own.degree))
        density = density @ self.raised.T
        density += self._data(self.system.model.source, self.system.data.source, rough_source).coefficients
        crossed = control.cells.crossed
        finer = self.control_on(control, crossed).loads() @ np.linalg.inv(self.mass)
        density[support.cells[crossed]] += self._highest(finer)
        natural = [part.load() for part in self.boundary if part.has_load]
        return (self.weigh(density) + self.space.assemble(natural)) * self.free

    def target(self, rough: Bools) -> Projection:
        return self._data(self.system.model.target, self.system.data.target, rough)

    def misfit(self, state: Floats, target: Projection) -> Floats:
        difference = self.space.on_cells(state)
        difference -= target.coefficients
        difference[~self.system.data.observed] = 0
        return difference

    def weigh(self, coefficients: Floats) -> Floats:
        """∫ f φ_i, for a polynomial on each cell."""
        moments = coefficients @ self.mass
        moments *= self.mesh.volumes[:, None]
        return self.space.add_up(self.space.cell_dofs, moments)

    def square(self, coefficients: Floats, volumes: Floats) -> float:
        parts = chunks(len(volumes), len(self.mass))
        sums = [
            np.einsum("ni,ni->n", coefficients[part] @ self.mass, coefficients[part]) @ volumes[part] for part in parts
        ]
        return total(self.space.comm, sums)

    def control_on(self, control: Control, positions: Ints | slice) -> CellControl:
        """The same control in this space, on some of its cells."""
        return CellControl(control.law, self.lattice, control.cells.coefficients[positions] @ self.raised.T)

    def derivative_times(self, control: Control, vector: Floats) -> Floats:
        """Minus the change of the control's load under a change of its switching function."""
        values, support = self.space.with_ghosts(vector).copy(), control.support
        dofs, rows = [np.empty((0, len(self.mass)), int)], [np.empty((0, len(self.mass)))]
        for part in chunks(len(varying := control.cells.varying), len(self.mass)):
            found, blocks = self.control_on(control, varying[part]).derivatives()
            cells = support.cells[varying[part][found]]
            dofs.append(self.space.cell_dofs[cells])
            rows.append(np.einsum("nij,nj,n->ni", blocks, values[dofs[-1]], self.mesh.volumes[cells]))
        return self.space.add_up(np.concatenate(dofs), np.concatenate(rows))

    def _operator(self, variant: forms.Variant) -> list[dolfinx.fem.Form]:
        system, spaces = self.system, [self.space.functions]
        kernel = variant(forms.operator(system.data.shape._replace(degree=self.space.degree)))
        operand = {"operand": self._operand}
        robin = [part for part in self.boundary if part.condition.kind == "robin"]
        return [
            kernel.bind(system.comm, spaces, system.coefficients | operand),
            *(part.bind(variant(forms.robin_operator(part.shape)), spaces, operand) for part in robin),
        ]

    def _data(self, piecewise: Piecewise, own: Projection, rough: Bools) -> Projection:
        """The level's projection. On the `rough` cells it gains the datum's part of the next degree."""
        cells, coefficients, remainder = np.flatnonzero(rough), own.coefficients @ self.raised.T, own.remainder.copy()
        rule = Quadrature(2 * self.space.degree + 2, _ROUGH_DATA)
        added = self._highest(
            project_piecewise(self.system.space.mesh, piecewise, self.space.degree, rule, cells).coefficients
        )
        coefficients[cells] += added
        remainder[cells] -= np.einsum("ni,ni->n", added @ self.mass, added)
        return Projection(coefficients, remainder)

    def _highest(self, coefficients: Floats) -> Floats:
        """What is left of polynomials beside their projection onto the level's degree."""
        weighted = self.mass @ self.raised
        return coefficients - coefficients @ weighted @ np.linalg.solve(self.raised.T @ weighted, self.raised.T)
