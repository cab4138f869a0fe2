"""The two error indicators of each cell, and the estimators that they add up to."""

import math
from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from .._arrays import Floats, chunks, row_range, sum_by
from .._control.cells import CellControl
from .._control.lattice import lattice_for
from .._discrete.control import Control
from .._discrete.equation import Equation
from .._discrete.integrals import Coefficients, Integral
from .._discrete.residuals import Sides
from .._discrete.support import Support
from .._discrete.system import System
from .._errors import InputError
from .._inputs.regions import Piecewise
from .._mesh.labelled import LabelledMesh
from .._mesh.patch import Patch
from .._parallel import Comm, collectively, largest, total
from .._simplex import geometry, reference
from .._solvers.optimum import Optimum
from . import indicator_forms

_DIVISIONS = {0: 1, 1: 8, 2: 8, 3: 3}
"""The lattice for degree 2. An indicator needs only a few digits, so it is coarser than the solver's."""
_NOTICEABLE = 1e-5
"""Of a squared indicator, which exceeds the squared error some thousand times."""


@dataclass(frozen=True)
class Indicators:
    state: Floats
    """E_st of each owned cell: its share of the state's L² error."""
    adjoint: Floats
    """E_adj of each owned cell: its bound on the adjoint's pointwise error."""

    def estimators(self, comm: Comm) -> tuple[float, float]:
        return math.sqrt(total(comm, self.state**2)), largest(comm, self.adjoint)

    def combined(self, beta: float) -> Floats:
        """The paper's E_T."""
        return np.hypot(self.state**beta, self.adjoint**beta)

    def joined(self, other: "Indicators") -> "Indicators":
        return Indicators(np.hypot(self.state, other.state), self.adjoint + other.adjoint)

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
        parts = self.state, self.adjoint * logarithm
        return Indicators(*(part / (math.sqrt(total(mesh.comm, part**2)) or 1.0) for part in parts))


def estimate(system: System, optimum: Optimum) -> Indicators:
    space, mesh = system.space, system.space.mesh
    terms, integrals = _integrals(system, optimum)
    tests = dolfinx.fem.functionspace(mesh.mesh, terms.element)
    vector = dolfinx.fem.assemble_vector(integrals.pop().bind(space, tests=tests))
    while integrals:
        dolfinx.fem.assemble_vector(vector.array, integrals.pop().bind(space, tests=tests))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    found = vector.array.reshape(-1, tests.dofmap.bs).take(tests.dofmap.list[: mesh.size, 0], axis=0)
    if total(space.comm, ~np.isfinite(found).all()):
        raise InputError("The error indicators overflow. State the problem in units that make its numbers smaller.")
    squares = found[:, 0] + _dirichlet_misfit(system.equation, optimum.state)
    return Indicators(np.sqrt(squares), np.sqrt(found[:, 1]) + row_range(found[:, 2:])[1])


def _integrals(system: System, optimum: Optimum) -> tuple[indicator_forms.Terms, list[Integral]]:
    space, equation, degree = system.space, system.equation, system.space.degree
    forcing, pull = _sides(system, optimum)
    shared = Coefficients(space, equation.cells, equation.coefficients)
    fields = shared.nodal("state", optimum.state), shared.nodal("adjoint", optimum.adjoint)
    scale = shared.polynomials("scale", 0, equation.scale[:, None])
    terms = indicator_forms.Terms(space.dim, equation.balance, *fields, scale, pull.walls.is_given)
    integrals = [shared.integral(indicator_forms.jumps, terms)]
    if total(space.comm, len(forcing.walls.patch)):
        data = Coefficients(space, forcing.walls.patch, shared)
        sides = [
            data.polynomials("inflow", degree, forcing.walls.coefficients),
            data.polynomials("remainder", 0, forcing.walls.remainder[:, None]),
            data.polynomials("pull", degree, pull.walls.coefficients),
        ]
        integrals.append(data.integral(indicator_forms.walls, terms, *sides))
    data, sides = Coefficients(space, equation.cells, shared), []
    for name, side in (("forcing", forcing.cells), ("pull", pull.cells)):
        sides += [
            data.polynomials(name, degree, side.coefficients),
            data.polynomials(f"{name}'s rest", 0, side.remainder[:, None]),
        ]
    return terms, [*integrals, data.integral(indicator_forms.cells, terms, *sides)]


def _sides(system: System, optimum: Optimum) -> tuple[Sides, Sides]:
    """The right sides of the state's equation, and of the adjoint's."""
    equation, walls = system.equation, system.equation.walls
    forcing, pull = (Sides(equation.cells, walls, system.space.degree) for _ in range(2))
    for source in equation.sources:
        forcing.add(source.patch, source.projection.coefficients, source.projection.remainder)
    _add_control(equation, optimum.control, forcing)
    for observation in system.observations:
        observation.add_residuals(optimum.state, pull)
    for add_residuals in equation.residuals:
        add_residuals(optimum.state, optimum.adjoint, forcing, pull)
    return forcing, pull


def _add_control(equation: Equation, control: Control, sides: Sides) -> None:
    """Where a control is cut, the remainder is integrated on the pieces: there the jumps of u and f may cancel."""
    shares = []
    for actuator, cells in control.parts:
        patch, degree = actuator.support.patch, control.space.degree
        projection, remainder = cells.projection(), np.zeros(len(patch))
        coarser = replace(cells, lattice=lattice_for(patch.dim, degree, _DIVISIONS[patch.dim] if degree > 1 else 1))
        side, crossed = sides.of(patch), coarser.crossed
        rows = patch[crossed].rows_in(side.patch)
        both = projection[crossed] + side.coefficients[rows]
        remainder[crossed] = _remainders(equation, patch[crossed], coarser.on(crossed), both)
        side.remainder[rows] = 0
        shares.append((patch, projection, remainder))
    for share in shares:
        sides.add(*share)


def _remainders(equation: Equation, patch: Patch, control: CellControl, projection: Floats) -> Floats:
    """The mean square of u + f minus its projection, on simplices that are all crossed."""
    lattice, rule, result = control.lattice, equation.quadrature, np.zeros(len(patch))
    points, weights = reference.quadrature(
        patch.dim, rule.degree if rule.tolerance is None else 4 if lattice.size == 1 else 2
    )
    sources = [(patch.rows_in(each.patch) >= 0, each.data) for each in equation.sources if each.patch.dim == patch.dim]
    labels = patch.labels
    with collectively(patch.mesh.comm):
        for batch, parts in control.partitions():
            solid = np.flatnonzero(parts.pieces.weight > 1e-12)
            for part in chunks(len(solid), len(points) * projection.shape[1]):
                pieces = parts.pieces[solid[part]]
                owner, simplex = np.divmod(pieces.parent, lattice.size)
                corners, rows = pieces.corners @ lattice.corners[simplex], batch[owner]
                values = parts.control[solid[part]] @ points.T
                values -= np.einsum("nqi,ni->nq", reference.basis(lattice.degree, points @ corners), projection[rows])
                places = geometry.map_points(corners @ patch.corners(rows), points)
                for is_inside, data in sources:
                    for datum, chosen in data.parts(labels[rows]):
                        chosen = chosen[is_inside[rows[chosen]]]
                        values[chosen] += datum(places[:, :, chosen]).T
                result[batch] += sum_by(owner, values**2 @ weights * pieces.weight, len(batch)) / lattice.size
    return result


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
