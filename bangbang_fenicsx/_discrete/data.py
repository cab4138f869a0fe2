"""The problem's data on one mesh, as polynomials on each cell."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import Floats, Ints
from .._data.projection import Projection, Quadrature, project
from .._data.values import Datum
from .._mesh.labelled import LabelledMesh
from .._parallel import Comm, warn
from .._problem.model import Model, Piecewise
from .._simplex import reference
from .forms import Shape

PAPER_QUADRATURE = Quadrature(19, None)
_NOTICEABLE = 0.01


def level_quadrature(mesh: LabelledMesh, degree: int) -> Quadrature:
    """A rule and a tolerance whose error stays well below that of the elements on this mesh."""
    discretisation_error = mesh.global_size ** (-(degree + 1) / mesh.dim)
    return Quadrature(2 * degree + 2, min(1e-5, 0.01 * discretisation_error))


def project_datum(
    comm: Comm, datum: Datum, corners: Callable[[Ints | slice], Floats], sizes: Floats, degree: int, rule: Quadrature
) -> Projection:
    """Onto cells or facets, with a warning if the datum stays unresolved. Collective."""
    result = project(comm, datum, corners, sizes, degree, rule)
    if result.unresolved > _NOTICEABLE:
        warn(
            comm,
            f"{datum.tape.place}: it cannot be integrated accurately on this mesh. Check that its square is "
            "integrable; if it only oscillates fast, finer levels will resolve it.",
        )
    return result


class CellData:
    """The degrees are such that the operator and the loads are those of the data themselves."""

    def __init__(self, model: Model, mesh: LabelledMesh, degree: int, quadrature: Quadrature) -> None:
        self.mesh, self.quadrature = mesh, quadrature
        self.shape = Shape(
            mesh.dim,
            degree,
            0 if model.diffusion.is_constant else degree,
            0 if model.reaction.is_constant else 2 * degree,
        )
        self.diffusion = self._project(model.diffusion, self.shape.diffusion_degree).coefficients
        self.reaction = self._project(model.reaction, self.shape.reaction_degree).coefficients
        self.source = self._project(model.source, degree)
        self.target = self._project(model.target, degree)
        self.observed = model.observed[mesh.cell_labels]
        self.controlled = model.controlled[mesh.cell_labels]

    @property
    def scale(self) -> Floats:
        """The mean diffusion on each cell."""
        return self.diffusion @ reference.mass(self.mesh.dim, self.shape.diffusion_degree).sum(axis=0)

    def _project(self, piecewise: Piecewise, degree: int) -> Projection:
        return project_piecewise(self.mesh, piecewise, degree, self.quadrature, np.arange(self.mesh.size))


def project_piecewise(
    mesh: LabelledMesh, piecewise: Piecewise, degree: int, rule: Quadrature, cells: Ints
) -> Projection:
    """Onto some cells. Collective."""
    shape = (len(cells), len(reference.nodes(mesh.dim, degree)))
    if len(set(piecewise.by_region)) == 1 and (constant := piecewise.by_region[0].tape.constant) is not None:
        return Projection(np.broadcast_to(constant, shape), np.broadcast_to(0.0, len(cells)))
    coefficients, remainder = np.zeros(shape), np.zeros(len(cells))
    for datum, rows in piecewise.parts(mesh.cell_labels[cells]):
        if datum.tape.constant is not None:
            coefficients[rows] = datum.tape.constant
            continue
        own = cells[rows]
        part = project_datum(mesh.comm, datum, partial(_corners, mesh, own), mesh.volumes[own], degree, rule)
        index = slice(None) if len(rows) == len(cells) else rows
        coefficients[index], remainder[index] = part.coefficients, part.remainder
    return Projection(coefficients, remainder)


def _corners(mesh: LabelledMesh, cells: Ints, index: Ints | slice) -> Floats:
    return mesh.corners(cells[index])
