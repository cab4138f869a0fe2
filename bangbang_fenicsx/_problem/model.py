"""A problem once it is resolved: its parts, behind the protocols that all later layers see."""

from dataclasses import dataclass
from typing import Any, Protocol

from .._base.arrays import Floats
from .._data.formulas.terminals import Expression
from .._data.piecewise import Piecewise, Place, Site
from .._data.projection import Quadrature, Shaped
from .._data.signals import Signal
from .._data.values import Datum
from .._fem.constraints import Constraints, Standing
from .._fem.control import Actuator, Control
from .._fem.equation import Equation
from .._fem.forms import Balance, Field
from .._fem.observation import Observation
from .._fem.space import Space
from .._mesh.labelled import LabelledMesh
from .checking.digests import Digests
from .checking.survey import Survey
from .horizon import Horizon
from .terms.plate import Plate


class Part(Protocol):
    """All methods of all parts are collective."""

    def check(self, survey: Survey) -> None:
        """Refuse data that make no sense."""

    def fingerprint(self, digests: Digests) -> None: ...


class Term(Part, Protocol):
    """Of the state equation, or of its boundary conditions."""

    def add_to(self, equation: Equation) -> None: ...

    def balance(self, site: Site, region: int) -> Balance | None:
        """What it contributes in a region, with its exact data."""


class ControlPart(Part, Protocol):
    @property
    def name(self) -> str: ...

    @property
    def value(self) -> float | Signal | Piecewise[Datum] | Shaped | None:
        """For a simulation: a setting, or data by region."""

    @property
    def place(self) -> Place: ...

    @property
    def bounds(self) -> Any:
        """Its `lower` and `upper`, each a number or data by region."""

    def on(self, space: Space, quadrature: Quadrature) -> Actuator: ...

    def exact(self, region: int, adjoint: Expression) -> Expression:
        """The control that belongs to an exact adjoint."""

    def exact_bounds(self, region: int, points: Floats) -> tuple[Floats, Floats]:
        """At points of a region. Not collective."""


class ObservationPart(Part, Protocol):
    def on(self, space: Space, quadrature: Quadrature) -> Observation: ...

    def adjoint_side(self, site: Site, region: int, state: Field) -> Expression:
        """The adjoint's right side in a region, for an exact state."""


class ConstraintPart(Part, Protocol):
    def add_to(self, constraints: Constraints) -> None: ...

    def standing(self, control: Control, state: Floats) -> list[Standing]:
        """How near a control and its state come to it."""


@dataclass(frozen=True)
class ExactSolution:
    state: Datum
    adjoint: Datum
    is_optimal: bool = True
    """Not so if the state is that of the controls' values. It then has no adjoint."""


@dataclass(frozen=True)
class Model:
    mesh: LabelledMesh
    """Its labels are the regions."""
    region_counts: tuple[int, int]
    """Of the cells, and of the facets."""
    terms: tuple[Term, ...]
    controls: tuple[ControlPart, ...]
    observations: tuple[ObservationPart, ...]
    constraints: tuple[ConstraintPart, ...]
    exact: ExactSolution | None
    is_linear: bool
    fields: dict[str, Expression]
    plate: Plate | None
    places: dict[str, Place]
    """By the keys that name them."""
    horizon: Horizon | None = None
    """None for a steady problem."""
    is_simulated: bool = False
    """Whether its controls are given, and not looked for."""

    def shaped(self, mesh: LabelledMesh) -> LabelledMesh:
        """A refinement of its mesh, with a plate's thickness. Collective."""
        return self.plate.shaped(mesh) if self.plate else mesh

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.terms, *self.controls, *self.observations, *self.constraints, *filter(None, [self.horizon]))
