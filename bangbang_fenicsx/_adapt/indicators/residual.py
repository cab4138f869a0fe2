"""The two error indicators of each cell, and the estimators that they add up to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from ..._base.arrays import Bools, Floats, row_range
from ..._base.errors import InputError
from ..._base.memory import hand_back
from ..._base.parallel import Comm, largest, total
from ..._cutting import geometry
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise
from ..._fem.equation import Equation
from ..._fem.forms import Sum
from ..._fem.integrals import Coefficients, Integral
from ..._fem.observation import Observation
from ..._fem.residuals import Side, Sides
from ..._fem.support import Support
from ..._forward.problem import Simulation
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Locus
from . import indicator_forms
from .right_sides import right_sides

_NOTICEABLE = 1e-5
"""Of a squared indicator, which exceeds the squared error some thousand times."""


@dataclass(frozen=True)
class Indicators:
    state: Floats
    """E_st of each owned cell: its share of the state's L² error."""
    adjoint: Floats
    """E_adj of each owned cell: its bound on the adjoint's pointwise error."""
    measures: Floats | None = None
    """Of the cells, if the adjoint is unbounded. Its error is then taken in L²."""

    @property
    def adjoint_shares(self) -> Floats:
        return self.adjoint if self.measures is None else self.adjoint * np.sqrt(self.measures)

    def estimators(self, comm: Comm) -> tuple[float, float]:
        adjoint = (
            largest(comm, self.adjoint) if self.measures is None else math.sqrt(total(comm, self.adjoint_shares**2))
        )
        return math.sqrt(total(comm, self.state**2)), adjoint

    def combined(self, beta: float) -> Floats:
        """The paper's E_T."""
        return np.hypot(self.state**beta, self.adjoint_shares**beta)

    def joined(self, other: "Indicators") -> "Indicators":
        return Indicators(np.hypot(self.state, other.state), self.adjoint + other.adjoint, self.measures)

    def noticeable(self, equation: Equation) -> tuple[Floats, Floats]:
        """On each cell, the remainder of the source, and that of the target, that shows in the indicator."""
        volumes = equation.space.mesh.volumes
        weights = _NOTICEABLE * equation.scale**2 / volumes ** (4 / equation.space.dim)
        return weights * self.state**2 / equation.cells.measures, weights * self.adjoint**2

    def unit_free(self, mesh: LabelledMesh) -> "Indicators":
        """Each over its Euclidean norm, so that neither the units nor the mesh size decide between the two.

        The adjoint's takes the logarithm of the pointwise error bound along, with the cell's own size.
        """
        logarithm = 1 + np.log(total(mesh.comm, mesh.volumes) / mesh.volumes)
        parts = self.state, self.adjoint * logarithm if self.measures is None else self.adjoint_shares
        return Indicators(*(part / (math.sqrt(total(mesh.comm, part**2)) or 1.0) for part in parts))


def estimate(
    equation: Equation,
    simulation: Simulation,
    adjoint: Floats | None,
    observations: Sequence[Observation],
    is_unbounded: bool,
) -> Indicators:
    """Without an adjoint, its indicator vanishes. Limits that are reached make it unbounded. Collective."""
    space, mesh, state = equation.space, equation.space.mesh, simulation.state
    adjoint = np.zeros_like(state) if adjoint is None else adjoint
    state_side, adjoint_side = right_sides(equation, simulation, adjoint, observations)
    hand_back()
    terms, integrals = _integrals(equation, state, adjoint, state_side, adjoint_side)
    squares = _dirichlet_misfit(equation, state) + _rough_interfaces(equation, state_side.facets)
    measures = equation.cells.measures if adjoint_side.has_points or is_unbounded else None
    del state_side, adjoint_side
    hand_back()
    tests = dolfinx.fem.functionspace(mesh.mesh, terms.element)
    vector = dolfinx.la.vector(tests.dofmap.index_map, tests.dofmap.bs)
    while integrals:
        integrals.pop().add_to(vector.array, space, tests)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    found = vector.array.reshape(-1, tests.dofmap.bs).take(tests.dofmap.list[: mesh.size, 0], axis=0)
    if total(space.comm, ~np.isfinite(found).all()):
        raise InputError("The error indicators overflow. State the problem in units that make its numbers smaller.")
    squares += found[:, 0]
    if equation.cells.density is not None:
        squares *= equation.cells.measures / mesh.volumes
    return Indicators(np.sqrt(squares), np.sqrt(found[:, 1]) + row_range(found[:, 2:])[1], measures)


def _integrals(
    equation: Equation, state: Floats, adjoint: Floats, state_side: Sides, adjoint_side: Sides
) -> tuple[indicator_forms.Terms, list[Integral]]:
    space, degree = equation.space, equation.space.degree
    shared = Coefficients(space, equation.cells, equation.coefficients)
    fields = shared.nodal("state", state), shared.nodal("adjoint", adjoint)
    scale = shared.polynomials("scale", 0, equation.scale[:, None])
    balance = Sum((*equation.balances, *filter(None, (each.balance(shared, state) for each in equation.nonlinear))))
    terms = indicator_forms.Terms(space.dim, balance, *fields, scale, adjoint_side.facets.is_given)
    integrals = _on_facets(equation, shared, terms, state_side.facets, adjoint_side.facets)
    data, sides = Coefficients(space, equation.cells, shared), []
    data.choose_cells()
    for name, side in (("state side", state_side.cells), ("adjoint side", adjoint_side.cells)):
        sides += [
            data.polynomials(name, degree, side.coefficients),
            data.polynomials(f"{name}'s rest", 0, side.remainder[:, None]),
        ]
    return terms, [*integrals, data.integral(indicator_forms.cells, terms, *sides)]


def _on_facets(
    equation: Equation, shared: Coefficients, terms: indicator_forms.Terms, state_side: Side, adjoint_side: Side
) -> list[Integral]:
    space, mesh, patch = equation.space, equation.space.mesh, state_side.patch
    is_exterior, is_cut = (each[patch.cells, patch.facets] for each in (mesh.exterior, mesh.is_cut))

    def on(rows: Bools, locus: Locus) -> tuple[Coefficients, Expression, Expression]:
        data = Coefficients(space, replace(patch[rows], locus=locus), shared)
        inflow = data.polynomials("inflow", space.degree, state_side.coefficients[rows])
        return data, inflow, data.polynomials("adjoint side", space.degree, adjoint_side.coefficients[rows])

    is_joined = ~is_exterior & ~is_cut
    data, *sides = on(is_joined, Locus.INTERFACE) if total(space.comm, is_joined) else (shared,)
    is_free = ~equation.held_facets & ~mesh.is_cut  # across a Dirichlet value, the flux may jump
    data.choose_interior_facets(is_free)
    integrals = [data.integral(indicator_forms.jumps, terms, *sides)]
    for rows, locus in ((is_exterior, Locus.BODY), (is_cut, Locus.INTERFACE)):
        if total(space.comm, rows):
            data, inflow, adjoint_inflow = on(rows, locus)
            remainder = data.polynomials("remainder", 0, state_side.remainder[rows, None])
            integrals.append(data.integral(indicator_forms.one_sided, terms, inflow, remainder, adjoint_inflow))
    return integrals


def _rough_interfaces(equation: Equation, side: Side) -> Floats:
    """h³ ‖g - its projection‖² on each cell, where g enters on an interface without a resistance."""
    mesh = equation.space.mesh
    rows = (~mesh.exterior & ~mesh.is_cut)[side.patch.cells, side.patch.facets]
    patch, remainder = side.patch[rows], side.remainder[rows] / Locus.INTERFACE.factor**2
    diameters = geometry.edge_lengths(mesh.corners(patch.cells)).max(axis=1, initial=0)
    return np.bincount(
        patch.cells, diameters**3 * patch.sizes * remainder / equation.scale[patch.cells] ** 2, mesh.size
    )


def _dirichlet_misfit(equation: Equation, state: Floats) -> Floats:
    """h ‖g - y‖² on each cell."""
    space, result = equation.space, np.zeros(equation.space.mesh.size)
    for fixed in equation.fixed:
        if fixed.value.tape.constant is None:
            patch, support = fixed.patch, Support(space, fixed.patch)
            count = 1 + int(largest(space.comm, patch.labels))
            given = equation.project(patch, Piecewise((fixed.value,) * count), space.degree)
            misfit = given.coefficients - support.values(state)
            squares = np.einsum("ni,ni->n", misfit @ support.mass, misfit) + given.remainder
            diameters = geometry.edge_lengths(space.mesh.corners(patch.cells)).max(axis=1)
            result += np.bincount(patch.cells, diameters * patch.sizes * squares, len(result))
    return result
