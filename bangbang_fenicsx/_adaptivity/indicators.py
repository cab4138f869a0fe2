"""The two error indicators of each cell, and the estimators that they add up to."""

import math
from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from .._arrays import Bools, Floats, chunks, row_range, sum_by
from .._control.lattice import lattice_for
from .._discrete.control import Control
from .._discrete.data import CellData
from .._discrete.system import System
from .._errors import InputError
from .._mesh.labelled import LabelledMesh
from .._parallel import Comm, collectively, largest, total
from .._simplex import geometry, reference
from .._solvers.optimum import Optimum
from .indicator_forms import forms_for

_DIVISIONS = {2: 8, 3: 3}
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

    def rough_cells(self, data: CellData) -> tuple[Bools, Bools]:
        """Where the remainder of the source, and that of the target, is a noticeable part of the indicator."""
        volumes, dim = data.mesh.volumes, data.mesh.dim
        weights = volumes ** (1 + 4 / dim) / data.scale**2
        return (
            weights * data.source.remainder > _NOTICEABLE * self.state**2,
            weights / volumes * data.target.remainder > _NOTICEABLE * self.adjoint**2,
        )

    def unit_free(self, mesh: LabelledMesh) -> "Indicators":
        """Each over its Euclidean norm, so that neither the units nor the mesh size decide between the two.

        The adjoint's takes the logarithm of the pointwise error bound along, with the cell's own size.
        """
        logarithm = 1 + np.log(total(mesh.comm, mesh.volumes) / mesh.volumes)
        parts = self.state, self.adjoint * logarithm
        return Indicators(*(part / (math.sqrt(total(mesh.comm, part**2)) or 1.0) for part in parts))


def estimate(system: System, optimum: Optimum) -> Indicators:
    space, data, cellwise = system.space, system.data, system.cell_functions
    shape, mesh = data.shape, space.mesh
    forcing, forcing_remainder = _forcing(system, optimum.control)
    functions = system.coefficients | {
        "state": space.function(optimum.state),
        "adjoint": space.function(optimum.adjoint),
        "scale": cellwise(0, data.scale),
    }
    right_sides = {
        "forcing": cellwise(space.degree, forcing),
        "forcing_remainder": cellwise(0, forcing_remainder),
        "misfit": cellwise(space.degree, system.misfit(optimum.state)),
        "misfit_remainder": cellwise(0, data.target.remainder),
    }
    forms = forms_for(shape, any(condition.kind == "robin" for condition in system.model.conditions))
    tests = dolfinx.fem.functionspace(mesh.mesh, forms.element)
    vector = dolfinx.fem.assemble_vector(forms.cells.bind(space.comm, [tests], functions | right_sides))
    del forcing, right_sides
    dolfinx.fem.assemble_vector(vector.array, forms.jumps.bind(space.comm, [tests], functions))
    for part in system.boundary:
        is_dirichlet = part.condition.kind == "dirichlet"
        if not is_dirichlet or part.shape.data_degree:
            kernel = forms.boundary(part.shape, is_dirichlet)
            dolfinx.fem.assemble_vector(vector.array, part.bind(kernel, [tests], functions))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    terms = vector.array.reshape(-1, tests.dofmap.bs).take(tests.dofmap.list[: mesh.size, 0], axis=0)
    if total(space.comm, ~np.isfinite(terms).all()):
        raise InputError("The error indicators overflow. State the problem in units that make its numbers smaller.")
    return Indicators(np.sqrt(terms[:, 0]), np.sqrt(terms[:, 1]) + row_range(terms[:, 2:])[1])


def _forcing(system: System, control: Control) -> tuple[Floats, Floats]:
    """The projection of u + f on each cell, and the mean square of what remains.

    Where the control is cut, the remainder is integrated on the pieces: there the jumps of u and f may cancel.
    """
    space, source = system.space, system.data.source
    lattice = lattice_for(space.dim, space.degree, _DIVISIONS[space.dim] if space.degree > 1 else 1)
    projection = control.moments() @ np.linalg.inv(reference.mass(space.dim, space.degree)) + source.coefficients
    remainder = source.remainder.copy()
    exact = system.data.quadrature.tolerance is None
    points, weights = reference.quadrature(
        space.dim, system.data.quadrature.degree if exact else 4 if lattice.size == 1 else 2
    )
    with collectively(space.comm):
        for batch, parts in replace(control.cells, lattice=lattice).partitions():
            cells = control.support.cells[batch]
            remainder[cells] = 0
            solid = np.flatnonzero(parts.pieces.weight > 1e-12)
            for part in chunks(len(solid), len(points) * projection.shape[1]):
                pieces = parts.pieces[solid[part]]
                owner, simplex = np.divmod(pieces.parent, lattice.size)
                corners, cell = pieces.corners @ lattice.corners[simplex], cells[owner]
                values = parts.control[solid[part]] @ points.T
                values -= np.einsum("nqi,ni->nq", reference.basis(space.degree, points @ corners), projection[cell])
                places = geometry.map_points(corners @ space.mesh.corners(cell), points)
                for datum, chosen in system.model.source.parts(space.mesh.cell_labels[cell]):
                    values[chosen] += datum(places[:, :, chosen]).T
                remainder[cells] += sum_by(owner, values**2 @ weights * pieces.weight, len(cells)) / lattice.size
    return projection, remainder
