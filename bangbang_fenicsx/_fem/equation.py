"""The state equation on one mesh, to which each term adds its share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Bools, Floats, Ints
from .._base.keys import entry_of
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
    is_total: bool = False
    """Whether it keeps its integral if the patch grows or shrinks."""


class Inflow(NamedTuple):
    """An entry of the balance. Those of one name add up."""

    name: str
    kind: str
    amount: Callable[[Floats], float]
    """This rank's share, for a state. Collective."""


@dataclass(frozen=True)
class Fixed:
    """Dirichlet values."""

    name: str
    patch: Patch
    value: Datum

    def nodes(self, space: Space) -> Bools:
        return Support(space, self.patch).nodes()


@dataclass(frozen=True)
class Pinned:
    """The same at some vertices, each given by a cell and its number there."""

    name: str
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
        self.inflows: list[Inflow] = []
        """What each term brings in, but for the Dirichlet conditions."""
        self.fixed: list[Fixed] = []
        self.pinned: list[Pinned] = []
        self.residuals: list[Callable[[Floats, Floats, Sides, Sides], None]] = []
        """For what the further forms add to the right sides of a state and an adjoint."""
        self.capacity: Piecewise[Datum] | None = None
        """The factor of the state's rate, for a problem in time."""
        self.scale = np.zeros(space.mesh.size)
        """On each cell, what a residual is divided by: the diffusion, or more where a flow prevails."""
        self.conductivity = np.empty((0, 1, 1))
        """The diffusion's mean on each cell: a tensor, or one number."""
        self.is_symmetric, self.is_monotone, self.has_thin_layers, self.is_wide = True, True, False, False
        """The last says whether a form couples the two cells of a facet."""
        self.face_films: Floats | float = 0.0
        """On each cell of a plate, the greater heat transfer coefficient of its two faces."""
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
    def open_facets(self) -> Patch:
        """The sides of the facets that have a natural condition, or lie on an interface."""
        mesh = self.space.mesh
        return Patch.of_sides(mesh, (mesh.exterior | (mesh.facet_labels > 0)) & ~self.held_facets)

    @property
    def held(self) -> list[Fixed | Pinned]:
        """Where two of them meet, the later wins."""
        return [*self.fixed, *self.pinned]

    @property
    def held_facets(self) -> Bools:
        """Which facets of each cell have a Dirichlet value."""
        result = np.zeros(self.space.mesh.facet_labels.shape, bool)
        for each in self.fixed:
            result[each.patch.cells, each.patch.facets] = True
        return result

    def project(self, patch: Patch, data: Piecewise[Datum], degree: int) -> Projection:
        return project_onto(patch, data, degree, self.quadrature)

    def add_source(self, patch: Patch, data: Piecewise[Datum], kind: str = "source", is_total: bool = False) -> None:
        """In the balance, each datum counts for the entry of the problem that it came from."""
        self.sources.append(source := Source(patch, data, self.project(patch, data, self.space.degree), is_total))
        for datum in dict.fromkeys(data.by_region):
            if datum.tape.constant != 0:
                self.inflows.append(Inflow(entry_of(datum.tape.place), kind, partial(self._supplied, source, datum)))

    def _supplied(self, source: Source, datum: Datum, state: Floats) -> float:
        rows = dict(source.data.parts(source.patch.labels))[datum]
        return Support(self.space, source.patch[rows]).integral(source.projection.coefficients[rows])

    def book_absorption(self, name: str, kind: str, patch: Patch, degree: int, coefficients: Floats) -> None:
        """Enter the loss of a multiple of the state in the balance."""
        support = Support(self.space, patch)
        self.inflows.append(Inflow(name, kind, lambda state: -support.product(coefficients, degree, state)))

    def load(self) -> Floats:
        space, bound = self.space, []
        for source in self.sources:
            data = Coefficients(space, source.patch)
            density = data.polynomials("density", space.degree, source.projection.coefficients)
            bound.append(data.integral(forms.load, density).bind(space))
        return space.assemble(bound)

    def dirichlet_values(self, space: Space) -> tuple[Bools, Floats]:
        """Which unknowns are free, and the values of the others."""
        free, values = np.ones(space.size, bool), np.zeros(space.size)
        for each in self.held:
            nodes, constant = each.nodes(space), each.value.tape.constant
            free &= ~nodes
            with collectively(space.comm):
                values[nodes] = each.value(space.points[nodes].T) if constant is None else constant
        return free, values
