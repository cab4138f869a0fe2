"""The state equation on one mesh, to which each term adds its share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Bools, Floats, Ints
from .._base.parallel import collectively
from .._data.piecewise import Piecewise
from .._data.projection import Projection, Quadrature
from .._data.values import Datum
from .._mesh.patch import Patch
from . import forms
from .forms import Balance
from .integrals import Coefficients, Integral
from .nonlinear import NonlinearTerm
from .residuals import Sides
from .space import Space
from .support import Support, project_onto


@dataclass(frozen=True)
class Source:
    """A given inflow, on cells or on facets."""

    patch: Patch
    data: Piecewise[Datum]
    projection: Projection


@dataclass(frozen=True)
class Fixed:
    """Dirichlet values."""

    patch: Patch
    value: Datum

    def nodes(self, space: Space) -> Bools:
        return Support(space, self.patch).nodes()


@dataclass(frozen=True)
class Pinned:
    """The same at some vertices, each given by a cell and its number there."""

    cells: Ints
    vertices: Ints
    value: Datum

    def nodes(self, space: Space) -> Bools:
        return space.touched(space.cell_dofs[self.cells, self.vertices])


class Equation:
    """All methods are collective."""

    def __init__(self, space: Space, quadrature: Quadrature) -> None:
        self.space, self.quadrature, self.cells = space, quadrature, Patch.whole(space.mesh)
        self.coefficients = Coefficients(space, self.cells)
        self.balances: list[Balance] = []
        """The terms on the cells, in `coefficients`. They share one form."""
        self.integrals: list[Integral] = []
        """The further bilinear forms."""
        self.nonlinear: list[NonlinearTerm] = []
        self.tangents: list[Integral] = []
        """Their derivatives, at the state where they were last linearised."""
        self.sources: list[Source] = []
        self.fixed: list[Fixed] = []
        self.pinned: list[Pinned] = []
        self.residuals: list[Callable[[Floats, Floats, Sides, Sides], None]] = []
        """For what the further forms add to the right sides of a state and an adjoint."""
        self.scale = np.zeros(space.mesh.size)
        """On each cell, what a residual is divided by: the diffusion, or more where a flow prevails."""
        self.conductivity = np.empty((0, 1, 1))
        """The diffusion's mean on each cell: a tensor, or one number."""
        self.is_symmetric, self.is_monotone, self.has_thin_layers, self.is_wide = True, True, False, False
        """The last says whether a form couples the two cells of a facet."""
        self.lost_resistance = 0.0
        """The share of the part's that is lost in layers which are thinner than the cells."""

    @property
    def balance(self) -> Balance:
        return forms.Sum(tuple(self.balances))

    @property
    def operator(self) -> list[Integral]:
        return [self.coefficients.integral(forms.operator, self.balance), *self.integrals, *self.tangents]

    @property
    def is_definite(self) -> bool:
        return self.is_symmetric and self.is_monotone

    @property
    def boundary_facets(self) -> Patch:
        """The boundary facets with a natural condition."""
        return Patch(self.space.mesh, *np.nonzero(self.space.mesh.exterior & ~self.held_facets))

    @property
    def held_facets(self) -> Bools:
        """Which facets of each cell have a Dirichlet value."""
        result = np.zeros(self.space.mesh.facet_labels.shape, bool)
        for each in self.fixed:
            result[each.patch.cells, each.patch.facets] = True
        return result

    def project(self, patch: Patch, data: Piecewise[Datum], degree: int) -> Projection:
        return project_onto(patch, data, degree, self.quadrature)

    def add_source(self, patch: Patch, data: Piecewise[Datum]) -> None:
        self.sources.append(Source(patch, data, self.project(patch, data, self.space.degree)))

    def load(self) -> Floats:
        space, bound = self.space, []
        for source in self.sources:
            data = Coefficients(space, source.patch)
            density = data.polynomials("density", space.degree, source.projection.coefficients)
            bound.append(data.integral(forms.load, density).bind(space))
        return space.assemble(bound)

    def dirichlet_values(self, space: Space) -> tuple[Bools, Floats]:
        """Which unknowns are free, and the values of the others. Where two conditions meet, the later wins."""
        free, values = np.ones(space.size, bool), np.zeros(space.size)
        held: list[Fixed | Pinned] = [*self.fixed, *self.pinned]
        for each in held:
            nodes, constant = each.nodes(space), each.value.tape.constant
            free &= ~nodes
            with collectively(space.comm):
                values[nodes] = each.value(space.points[nodes].T) if constant is None else constant
        return free, values
