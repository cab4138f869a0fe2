"""The state and adjoint equations in elements of one degree higher."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats, Ints, chunks
from ..._base.parallel import total
from ..._cutting import reference
from ..._cutting.cells import CellControl
from ..._cutting.lattice import lattice_for
from ..._fem import assembly
from ..._fem.control import Actuator, Control
from ..._fem.space import Space
from ..._fem.support import Support, enriched_projection, highest, raised
from ..._forward.problem import ForwardProblem
from ..._linalg import matrices
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Patch
from .operators import Assembled, MatrixFree

_DIVISIONS = {0: 1, 1: 8, 2: 4, 3: 2}
"""The lattice above linear elements. Above quadratic ones it is theirs, so that both see one switching set."""


class EnrichedSpace:
    """All methods are collective."""

    def __init__(self, forward: ForwardProblem, mesh: LabelledMesh) -> None:
        """`mesh` is the forward problem's, perhaps with some vertices moved. The data move with their cells."""
        self.forward, self.mesh, own, equation = forward, mesh, forward.space, forward.equation
        self.space = space = Space(mesh, own.degree + 1)
        self.free, self.boundary_values = equation.dirichlet_values(space)
        self._lift = assembly.embedding(own, space)
        self.operator = (MatrixFree if equation.is_definite else Assembled)(forward, space, self.free, self._lift)
        self._nonlinear = [each.on(space) for each in forward.equation.nonlinear]

    def close(self) -> None:
        self.operator.close()
        self._lift.destroy()

    def apply(self, state: Floats) -> Floats:
        """The left side of the state equation."""
        return self._without_tangents(state, False) + sum(each.residual(state) for each in self._nonlinear) * self.free

    def apply_adjoint(self, adjoint: Floats, state: Floats) -> Floats:
        losses = sum(each.adjoint_residual(state, adjoint) for each in self._nonlinear)
        return self._without_tangents(adjoint, True) + losses * self.free

    def _without_tangents(self, vector: Floats, transposed: bool) -> Floats:
        result = self.operator.apply(vector, transposed)
        for each in self.forward.equation.tangents:
            result -= (
                self.space.assemble([each.action(self.space, self.space.function(vector), transposed)]) * self.free
            )
        return result

    def lift(self, vector: Floats) -> Floats:
        return matrices.multiply(self._lift, vector)

    def restrict(self, residual: Floats) -> Floats:
        return matrices.multiply(self._lift, residual, transposed=True) * self.forward.free

    def interpolate(self, vector: Floats) -> Floats:
        """The function of the level's space with the same values at its nodes."""
        dofs, weights = self._interpolation
        return np.einsum("ni,ni->n", weights, self.space.with_ghosts(vector)[dofs])

    def spread(self, loads: Floats) -> Floats:
        """Point loads at the level's nodes, for this space."""
        dofs, weights = self._interpolation
        return self.space.add_up(dofs, weights * loads[:, None])

    @property
    def _interpolation(self) -> tuple[Ints, Floats]:
        cells, numbers = self.forward.space.holders()
        weights = reference.basis(self.space.degree, reference.nodes(self.mesh.dim, self.space.degree - 1))
        return self.space.cell_dofs[cells], weights[numbers]

    def support(self, patch: Patch) -> Support:
        return Support(self.space, replace(patch, mesh=self.mesh))

    def load(self, control: Control, noticeable: Floats) -> Floats:
        """The right side of the state equation."""
        degree, result = self.forward.space.degree, np.zeros(self.space.size)
        for source in self.forward.equation.sources:
            finer = enriched_projection(source.patch, source.data, source.projection, degree, noticeable)
            result += self._weigh(source.patch, finer.coefficients, source.is_total)
        for own, (actuator, cells) in zip(self.forward.controls.actuators, control.parts, strict=True):
            if actuator.is_uniform:
                result += cells.law.lower * self.unit_load(own)
                continue
            patch, crossed = actuator.support.patch, cells.crossed
            density = raised(cells.projection(), patch.dim, degree)
            density[crossed] += highest(self.control_on(actuator, cells.on(crossed)).projection(), patch.dim, degree)
            result += self._weigh(patch, density)
        return result * self.free

    def unit_load(self, actuator: Actuator) -> Floats:
        """Of a uniform control of the forward problem."""
        patch, profile = actuator.support.patch, actuator.profile
        shape = profile.finer() if profile and profile.finer else np.ones(self.support(patch).dofs.shape)
        return self._weigh(patch, shape, actuator.unit_total is not None)

    def integral(self, control: Control) -> float:
        parts = [
            each.support.integral(cells.projection())
            if each.unit_total
            else self.support(each.support.patch).integral(
                raised(cells.projection(), each.lattice.dim, each.lattice.degree)
            )
            for each, cells in control.parts
        ]
        return total(self.space.comm, parts)

    def control_on(self, actuator: Actuator, cells: CellControl) -> CellControl:
        """The same control in this space."""
        own = actuator.lattice
        divisions = own.divisions if own.degree > 1 else _DIVISIONS[own.dim]
        return actuator.in_next_degree(cells, lattice_for(own.dim, self.space.degree, divisions))

    def derivative_times(self, control: Control, vector: Floats) -> Floats:
        """Minus the change of the control's load under a change of its switching function."""
        values, parts = self.space.with_ghosts(vector).copy(), []
        for actuator, cells in (control.parts[number] for number in control.controls.pointwise):
            support = self.support(actuator.support.patch)
            seen = support.two_sided(values)
            for part in chunks(len(varying := cells.varying), len(support.mass)):
                found, blocks = self.control_on(actuator, cells.on(varying[part])).derivatives()
                rows = varying[part][found]
                parts.append(
                    (support.dofs[rows], np.einsum("nij,nj,n->ni", blocks, seen[rows], support.patch.sizes[rows]))
                )
        return self.space.add_up_all(parts)

    def _weigh(self, patch: Patch, coefficients: Floats, is_total: bool = False) -> Floats:
        """A total stays what it is where the vertices have moved."""
        support, comm = self.support(patch), self.space.comm
        share = total(comm, patch.measures) / total(comm, support.patch.measures) if is_total else 1.0
        return share * support.weigh(coefficients, support.patch.density)
