"""Forms on one mesh: a recipe, and the data on the cells or facets that it integrates over."""

from dataclasses import dataclass
from functools import cache, cached_property

import dolfinx
import numpy as np
import ufl

from .._base.arrays import Bools, Floats
from .._base.parallel import largest
from .._cutting import reference
from .._data.formulas.terminals import Expression
from .._mesh.patch import Locus, Patch
from . import forms, jit
from .forms import Recipe, Shape
from .space import Space

_BATCH = 50_000


class Coefficients:
    """The data of forms on one patch. On cells, they vanish outside it. All methods are collective."""

    def __init__(self, space: Space, patch: Patch, inherited: "Coefficients | None" = None) -> None:
        self._space, self.patch = space, patch
        self.values: dict[Expression, dolfinx.fem.Function | float] = dict(inherited.values) if inherited else {}
        if space.thickness is not None:
            self.values[forms.thickness_symbol(space.dim)] = space.thickness
        self._has_surface = False
        self._chosen: jit.Entities | None = None

    def constant(self, name: str, value: float) -> Expression:
        return self._keep(forms.symbol(self.patch.mesh.dim, name, None, False), float(value))

    def nodal(self, name: str, vector: Floats) -> Expression:
        space = self._space
        return self._keep(forms.nodal_symbol(space.dim, name, space.degree), space.function(vector))

    def polynomials(self, name: str, degree: int, coefficients: Floats) -> Expression:
        """From an array of shape (simplices, nodes), and further axes for a vector or a tensor."""
        patch, shape = self.patch, coefficients.shape[2:]
        if patch.dim == 0:  # points have no mesh, so an affine function on their cells stands in
            ends = np.zeros((patch.mesh.size, 2))
            ends[patch.cells, patch.facets] = coefficients[:, 0]
            return self._keep(forms.symbol(1, f"{name} at the ends", 1, False), self._space.cell_functions(1, ends))
        if patch.locus is Locus.INTERFACE:  # the two sides may differ, so each cell holds its own
            dim, own = patch.mesh.dim, coefficients
            coefficients = np.zeros((patch.mesh.size, len(reference.nodes(dim, degree)), dim + 1))
            coefficients[patch.cells[:, None], patch.nodes(degree), np.asarray(patch.facets)[:, None]] = own
            symbol = forms.symbol(dim, name, degree, False, (dim + 1,))
            return forms.of_current_facet(dim, self._keep(symbol, self._space.cell_functions(degree, coefficients)))
        if patch.on_facets:
            return self._keep(forms.symbol(patch.mesh.dim, name, degree, True), self._on_surface(degree, coefficients))
        if not isinstance(patch.index, slice):
            own, coefficients = coefficients, np.zeros((patch.mesh.size, *coefficients.shape[1:]))
            coefficients[patch.cells] = own
        return self._keep(
            forms.symbol(patch.dim, name, degree, False, shape), self._space.cell_functions(degree, coefficients)
        )

    def choose_interior_facets(self, is_chosen: Bools) -> None:
        """Let dS(1) mean these interior facets, which are marked in both of their cells."""
        mesh = self.patch.mesh
        numbers = np.flatnonzero(np.bincount(mesh.facet_numbers[is_chosen & ~mesh.exterior])).astype(np.int32)
        sides = dolfinx.fem.compute_integration_domains(
            dolfinx.fem.IntegralType.interior_facet, mesh.mesh.topology, numbers
        ).reshape(-1, 2, 2)
        self._chosen = jit.Entities("interior_facet", sides)

    def choose_cells(self) -> None:
        """Let dx(1) mean the patch."""
        self._chosen = jit.Entities("cell", self.patch.cells)

    def integral(self, recipe: Recipe, *arguments: object) -> "Integral":
        return Integral(self, recipe, arguments)

    @property
    def entities(self) -> jit.Entities | None:
        if self.patch.facets is None or self._chosen:
            return self._chosen
        rows = np.column_stack([self.patch.cells, self.patch.facets])
        return jit.Entities("exterior_facet", rows, [self._surface[1]] if self._has_surface else [])

    def _keep(self, symbol: Expression, value: dolfinx.fem.Function | float) -> Expression:
        self.values[symbol] = value
        return symbol

    @cached_property
    def _surface(self) -> tuple[dolfinx.mesh.Mesh, dolfinx.mesh.EntityMap, np.ndarray, np.ndarray]:
        """The mesh of the facets, its map, each facet's cell in it, and the vertices of that in the facet's terms."""
        patch, mesh = self.patch, self.patch.mesh
        numbers = mesh.facet_numbers[patch.cells, patch.facets]
        surface, entities, _, nodes = dolfinx.mesh.create_submesh(mesh.mesh, patch.dim, np.sort(numbers))
        cells = entities.sub_topology_to_topology(numbers, inverse=True)
        theirs = np.asarray(nodes)[surface.geometry.dofmaps[0][cells]]
        ours = np.take_along_axis(mesh.nodes[patch.cells], patch.nodes(1), axis=1)
        return surface, entities, cells, (theirs[:, :, None] == ours[:, None]).astype(float)

    def _on_surface(self, degree: int, coefficients: Floats) -> dolfinx.fem.Function:
        (surface, _, cells, frames), self._has_surface = self._surface, True
        space = dolfinx.fem.functionspace(surface, reference.element(self.patch.dim, degree, True))
        result, order = (
            dolfinx.fem.Function(space),
            reference.node_numbers(degree, reference.nodes(self.patch.dim, degree) @ frames),
        )
        result.x.array[space.dofmap.list[cells]] = np.take_along_axis(coefficients, order, axis=1)
        return result


@dataclass(frozen=True)
class Integral:
    """It binds to elements of any degree. All methods are collective."""

    coefficients: Coefficients
    recipe: Recipe
    arguments: tuple[object, ...]

    def bind(self, space: Space, part: str = "full") -> dolfinx.fem.Form:
        data = self.coefficients
        return jit.bind(space.comm, self._form(space), space.functions, data.values, data.entities, part)

    def add_to(self, vector: Floats, space: Space, tests: dolfinx.fem.FunctionSpace) -> None:
        """A linear form over chosen entities. DOLFINx copies all their coefficients first, so it goes in batches."""
        data, entities = self.coefficients, self.coefficients.entities
        assert entities is not None
        for rows in np.array_split(entities.rows, 1 + int(largest(space.comm, len(entities.rows))) // _BATCH):
            form = jit.bind(space.comm, self._form(space), tests, data.values, entities._replace(rows=rows))
            dolfinx.fem.assemble_vector(vector, form)

    def _form(self, space: Space) -> ufl.Form:
        patch, mesh = self.coefficients.patch, space.mesh
        has_thickness = mesh.thickness is not None and not patch.locus.is_face
        shape = Shape(mesh.dim, space.degree, patch.on_facets, mesh.is_axisymmetric, has_thickness, patch.locus.factor)
        return _written(self.recipe, shape, self.arguments)

    def action(self, space: Space, operand: dolfinx.fem.Function, transposed: bool = False) -> dolfinx.fem.Form:
        """The linear form that applies this bilinear one to a function."""
        self.coefficients.values[symbol := forms.nodal_symbol(space.dim, "operand", space.degree)] = operand
        form = Integral(self.coefficients, forms.action, (self.recipe, transposed, *self.arguments)).bind(space)
        del self.coefficients.values[symbol]
        return form


@cache
def _written(recipe: Recipe, shape: Shape, arguments: tuple[object, ...]) -> ufl.Form:
    return recipe(shape, *arguments)
