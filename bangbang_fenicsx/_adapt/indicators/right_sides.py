"""The right sides of the strong equations at a level's solution."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats, chunks, row_range, sum_by
from ..._base.parallel import collectively
from ..._cutting import geometry, reference
from ..._cutting.cells import CellControl
from ..._cutting.lattice import lattice_for
from ..._fem.control import Control
from ..._fem.equation import Equation, Source
from ..._fem.observation import Observation
from ..._fem.residuals import Sides
from ..._forward.problem import Simulation
from ..._mesh.patch import Locus, Patch

_DIVISIONS = {0: 1, 1: 8, 2: 8, 3: 3}
"""The lattice for degree 2. An indicator needs only a few digits, so it is coarser than the solver's."""
_UNCUT = 1e-10
"""A control whose projection varies by less than this share is constant."""


def right_sides(
    equation: Equation, simulation: Simulation, adjoint: Floats, observations: Sequence[Observation]
) -> tuple[Sides, Sides]:
    """The right sides of the state's equation, and of the adjoint's."""
    facets = equation.open_facets
    state_side, adjoint_side = (Sides(equation.cells, facets, equation.space.degree) for _ in range(2))
    for source in equation.sources:
        state_side.add(source.patch, source.projection.coefficients, source.projection.remainder)
    _add_control(equation, simulation.control, state_side)
    for observation in observations:
        observation.add_residuals(simulation.state, adjoint_side)
    for add_residuals in equation.residuals:
        add_residuals(simulation.state, adjoint, state_side, adjoint_side)
    return state_side, adjoint_side


def _add_control(equation: Equation, control: Control, sides: Sides) -> None:
    """Where a control is cut, the remainder is integrated on the pieces: there the jumps of u and f may cancel."""
    shares = []
    for actuator, cells in control.parts:
        patch, degree = actuator.support.patch, control.space.degree
        projection, remainder = cells.projection(), np.zeros(len(patch))
        if actuator.is_uniform:
            remainder += cells.law.lower**2 * actuator.profile.projection.remainder if actuator.profile else 0
            shares.append((patch, projection, remainder))
            continue
        coarser = replace(cells, lattice=lattice_for(patch.dim, degree, _DIVISIONS[patch.dim] if degree > 1 else 1))
        side, crossed = sides.of(patch), coarser.crossed
        low, high = row_range(projection[crossed])  # the kernel's bounds are not sharp
        crossed = crossed[high - low > _UNCUT * np.maximum(high, -low)]
        both, sources = projection[crossed], []
        if patch.locus is Locus.BODY:
            sources = [
                each for each in equation.sources if (each.patch.dim, each.patch.locus) == (patch.dim, Locus.BODY)
            ]
            side.remainder[patch[crossed].rows_in(side.patch)] = 0
        for source in sources:
            rows = patch[crossed].rows_in(source.patch)
            both[rows >= 0] += source.projection.coefficients[rows[rows >= 0]]
        remainder[crossed] = _remainders(equation, patch[crossed], coarser.on(crossed), both, sources)
        shares.append((patch, projection, remainder))
    for share in shares:
        sides.add(*share)


def _remainders(
    equation: Equation, patch: Patch, control: CellControl, projection: Floats, given: Sequence[Source]
) -> Floats:
    """The mean square of u + f minus its projection, on simplices that are all crossed."""
    lattice, rule, result = control.lattice, equation.quadrature, np.zeros(len(patch))
    points, weights = reference.quadrature(
        patch.dim, rule.degree if rule.tolerance is None else 4 if lattice.size == 1 else 2
    )
    sources = [(patch.rows_in(each.patch) >= 0, each.data) for each in given]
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
