"""Forms on one mesh: a recipe, and the data on the cells or facets that it integrates over."""

from dataclasses import dataclass
from functools import cache, cached_property

import dolfinx
import numpy as np
import ufl

from .._arrays import Bools, Floats
from .._mesh.patch import Patch
from .._simplex import reference
from . import forms, jit
from .forms import Expression, Recipe, Shape
from .space import Space


class Coefficients:
    """The data of forms on one patch. On cells, they vanish outside it. All methods are collective."""

    def __init__(self, space: Space, patch: Patch, inherited: "Coefficients | None" = None) -> None:
        self._space, self.patch = space, patch
        self.values: dict[Expression, dolfinx.fem.Function | float] = dict(inherited.values) if inherited else {}
        self._has_surface = False
        self._seams: jit.Facets | None = None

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
        if patch.on_facets:
            return self._keep(forms.symbol(patch.mesh.dim, name, degree, True), self._on_surface(degree, coefficients))
        if not isinstance(patch.index, slice):
            own, coefficients = coefficients, np.zeros((patch.mesh.size, *coefficients.shape[1:]))
            coefficients[patch.cells] = own
        return self._keep(
            forms.symbol(patch.dim, name, degree, False, shape), self._space.cell_functions(degree, coefficients)
        )

    def choose_seams(self, is_chosen: Bools) -> None:
        """Let dS(1) mean these interior facets, which are marked in both of their cells."""
        mesh = self.patch.mesh
        numbers = np.unique(mesh.facet_numbers[is_chosen & ~mesh.exterior])
        sides = dolfinx.fem.compute_integration_domains(
            dolfinx.fem.IntegralType.interior_facet, mesh.mesh.topology, numbers
        ).reshape(-1, 2, 2)
        self._seams = jit.Facets(sides[:, :, 0], sides[:, :, 1])

    def integral(self, recipe: Recipe, *arguments: object) -> "Integral":
        return Integral(self, recipe, arguments)

    @property
    def facets(self) -> jit.Facets | None:
        if self.patch.facets is None:
            return self._seams
        return jit.Facets(self.patch.cells, self.patch.facets, [self._surface[1]] if self._has_surface else [])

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

    def bind(
        self, space: Space, part: str = "full", tests: dolfinx.fem.FunctionSpace | None = None
    ) -> dolfinx.fem.Form:
        """`tests` is the space of its test functions, if that is not the elements'."""
        data = self.coefficients
        shape = Shape(space.dim, space.degree, data.patch.on_facets, space.mesh.is_axisymmetric)
        form = _written(self.recipe, shape, self.arguments)
        return jit.bind(space.comm, form, tests or space.functions, data.values, data.facets, part)

    def action(self, space: Space, operand: dolfinx.fem.Function) -> dolfinx.fem.Form:
        """The linear form that applies this bilinear one to a function."""
        self.coefficients.values[symbol := forms.nodal_symbol(space.dim, "operand", space.degree)] = operand
        form = Integral(self.coefficients, forms.action, (self.recipe, *self.arguments)).bind(space)
        del self.coefficients.values[symbol]
        return form


@cache
def _written(recipe: Recipe, shape: Shape, arguments: tuple[object, ...]) -> ufl.Form:
    return recipe(shape, *arguments)
