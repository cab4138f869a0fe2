"""The boundary conditions on one mesh. Their data go the way of all data: they become polynomials on each facet."""

from functools import cached_property

import dolfinx
import numpy as np

from .._arrays import Bools, Floats
from .._data.projection import Quadrature
from .._data.values import Datum
from .._parallel import collectively
from .._problem.model import Condition, boundary_facets
from .._simplex import geometry, reference
from .data import project_datum
from .forms import BoundaryShape, boundary_load
from .jit import Facets, Kernel
from .space import Space


class BoundaryPart:
    """The facets of one condition. All methods are collective."""

    def __init__(self, space: Space, label: int, condition: Condition, quadrature: Quadrature) -> None:
        self.space, self.label, self.condition, self.quadrature = space, label, condition, quadrature
        self.cells, self.facets = boundary_facets(space.mesh, label)
        is_constant = condition.value.tape.constant is not None and condition.coefficient.tape.constant is not None
        # With twice the elements' degree, the operator and the load are those of the data themselves.
        self.shape = BoundaryShape(space.dim, space.degree, None if is_constant else 2 * space.degree)
        self.has_load = condition.kind != "dirichlet" and condition.value.tape.constant != 0

    def load(self) -> dolfinx.fem.Form:
        return self.bind(boundary_load(self.shape), [self.space.functions], {})

    def bind(
        self, kernel: Kernel, spaces: list[dolfinx.fem.FunctionSpace], functions: dict[str, dolfinx.fem.Function]
    ) -> dolfinx.fem.Form:
        """The form on these facets, with the condition's data."""
        maps = [] if self.shape.data_degree is None else [self._surface[1]]
        return kernel.bind(self.space.comm, spaces, functions | self._data, Facets(self.cells, self.facets, maps))

    @cached_property
    def _surface(self) -> tuple[dolfinx.mesh.Mesh, dolfinx.mesh.EntityMap]:
        mesh = self.space.mesh
        numbers = np.sort(mesh.facet_numbers[self.cells, self.facets])
        return dolfinx.mesh.create_submesh(mesh.mesh, mesh.dim - 1, numbers)[:2]

    @cached_property
    def _data(self) -> dict[str, dolfinx.fem.Function | float]:
        data = {"value": self.condition.value, "coefficient": self.condition.coefficient}
        if self.shape.data_degree is None:
            return {name: float(datum.tape.constant or 0) for name, datum in data.items()}
        element = reference.element(self.space.dim - 1, self.shape.data_degree, True)
        space = dolfinx.fem.functionspace(self._surface[0], element)
        return {name: self._project(datum, space) for name, datum in data.items()}

    def _project(self, datum: Datum, space: dolfinx.fem.FunctionSpace) -> dolfinx.fem.Function:
        corners: Floats = space.mesh.geometry.x[space.mesh.geometry.dofmaps[0]][:, :, : self.space.dim]
        result, degree = dolfinx.fem.Function(space), 2 * self.space.degree
        rule = Quadrature(max(self.quadrature.degree, 2 * degree + 4), self.quadrature.tolerance)
        projection = project_datum(
            self.space.comm, datum, corners.__getitem__, geometry.measures(corners), degree, rule
        )
        result.x.array[space.dofmap.list] = projection.coefficients
        return result


def dirichlet_values(space: Space, parts: list[BoundaryPart]) -> tuple[Bools, Floats]:
    """Which unknowns are free, and the values of the others. Where two conditions meet, the later wins."""
    free, values = np.ones(space.size, bool), np.zeros(space.size)
    for part in parts:
        if part.condition.kind == "dirichlet":
            fixed, constant = space.on_facets(part.cells, part.facets), part.condition.value.tape.constant
            free &= ~fixed
            with collectively(space.comm):
                values[fixed] = part.condition.value(space.points[fixed].T) if constant is None else constant
    return free, values
