"""The controls on one mesh: laws applied to a finite element function, never discretised."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import add_up, total
from .._cutting.cells import CellControl, Part
from .._cutting.lattice import Lattice, lattice_for
from .._cutting.law import ControlLaw
from .._data.projection import Projection
from .space import Space
from .support import Support, raised

if TYPE_CHECKING:
    import scipy.sparse

_DIVISIONS = {1: (12, 2.0), 2: (12, 2.0), 3: (3, 0.55)}
_MEASURES = {Part.LOWER: "lower", Part.ZERO: "zero", Part.UPPER: "upper", Part.RAMP: "between"}


def level_lattice(support: Support) -> Lattice:
    """For degree 2, sub-cells of width h^(3/2): even their worst error, h³, keeps the elements' order."""
    space, (least, factor) = support.space, _DIVISIONS[support.space.dim]
    divisions = max(least, math.ceil(factor * space.mesh.global_size ** (0.5 / space.dim)))
    return lattice_for(support.patch.dim, space.degree, divisions if space.degree > 1 and support.patch.dim else 1)


@dataclass(frozen=True, eq=False)
class Profile:
    """What a setting is multiplied by, on each simplex."""

    projection: Projection
    finer: Callable[[], Floats] | None = None
    """Gives its coefficients in one degree more. A checkpoint does not keep that."""


@dataclass(frozen=True, eq=False)
class Actuator:
    """One control on one mesh, which takes the law's value at each point. It is plain data, as a checkpoint needs."""

    kind: ClassVar[str] = "pointwise"
    is_uniform: ClassVar[bool] = False
    """Whether it has one setting, which is an unknown of Newton's method and follows from no adjoint."""
    name: str
    support: Support
    lattice: Lattice
    law: ControlLaw
    """Where the bounds vary, it has their extremes."""
    bounds: tuple[Floats | None, Floats | None] = (None, None)
    """The coefficients of those that vary."""
    bound_errors: tuple[Floats | float, Floats | float] = (0.0, 0.0)
    """How far they are from the user's on each simplex, as a root mean square."""
    profile: Profile | None = None
    """Of a uniform control. The costs of its `law` are weighted by it."""
    unit_total: float | None = None
    """The integral of the setting 1, if the user states this control by its total."""

    def unit_load(self) -> Floats:
        """The load of the setting 1. Collective."""
        shape = self.profile.projection.coefficients if self.profile else np.ones(self.support.dofs.shape)
        return self.support.weigh(shape, self.support.patch.density)

    def apply(self, switching: Floats, weight: float, setting: float) -> CellControl:
        """The control of a switching function, given with its ghosts, under a further Tikhonov weight."""
        coefficients, patch = self.support.two_sided(switching), self.support.patch
        return CellControl(self.law.smoothed(weight), self.lattice, coefficients, self.bounds, patch.density)

    def totals(self, cells: CellControl, sizes: Floats) -> Floats:
        """This rank's share of the cost, and of the measure of each `Part` of the law."""
        return np.append(*cells.totals(self.law, sizes))

    def complementarity(self, cells: CellControl, gradient: Floats) -> float:
        """This rank's share of ∫ p (u - law(p)) and of the difference of their costs."""
        return float(cells.complementarity(self.apply(gradient, 0.0, 0.0)) @ self.support.patch.sizes)

    def in_next_degree(self, cells: CellControl, lattice: Lattice) -> CellControl:
        """The same control, written in the basis of one degree more."""
        dim, degree = self.lattice.dim, self.lattice.degree
        lower, upper = (None if rows is None else raised(rows, dim, degree) for rows in cells.bounds)
        return replace(
            cells, lattice=lattice, coefficients=raised(cells.coefficients, dim, degree), bounds=(lower, upper)
        )


@dataclass(frozen=True, eq=False)
class Controls:
    """All of a level's."""

    space: Space
    actuators: tuple[Actuator, ...]

    @cached_property
    def scales(self) -> list[float]:
        """Of each control's share in a proximal weight. They make the ramps equally wide, whatever the units."""
        ranges = [math.inf if each.is_uniform else each.law.upper - each.law.lower for each in self.actuators]
        first = next(filter(math.isfinite, ranges), 1.0)
        return [first / each if 0 < each < math.inf else 1.0 for each in ranges]

    @cached_property
    def envelope(self) -> ControlLaw:
        """The law whose ramp spans those of all controls."""
        laws = [(each.law, scale) for each, scale in zip(self.actuators, self.scales, strict=True)]
        laws = [pair for pair, each in zip(laws, self.actuators, strict=True) if not each.is_uniform] or laws
        lower, upper = min(law.lower * scale for law, scale in laws), max(law.upper * scale for law, scale in laws)
        return replace(laws[0][0], lower=lower, upper=upper)

    @cached_property
    def uniform(self) -> Ints:
        return np.flatnonzero([each.is_uniform for each in self.actuators])

    @cached_property
    def pointwise(self) -> Ints:
        return np.flatnonzero([not each.is_uniform for each in self.actuators])

    @cached_property
    def unit_loads(self) -> "Floats | scipy.sparse.csr_array":
        """A row for each uniform control: the load of the setting 1. Collective."""
        if len(self.uniform) == 1:  # importing SciPy would take a tenth of a small run
            return self.actuators[self.uniform[0]].unit_load()[None]
        import scipy.sparse

        loads = (self.actuators[number].unit_load() for number in self.uniform)
        return scipy.sparse.vstack([scipy.sparse.csr_array(load[None]) for load in loads], "csr")

    @cached_property
    def extents(self) -> Floats:
        """The measure of each uniform control's support."""
        return add_up(self.space.comm, [self.actuators[each].support.patch.measures.sum() for each in self.uniform])

    @cached_property
    def unit_totals(self) -> Floats:
        """The integral of each uniform control, for the setting 1."""
        return self.integrals(np.ones(self.space.size))

    def integrals(self, vector: Floats) -> Floats:
        """Over the place of each uniform control, under its profile. Collective."""
        return add_up(self.space.comm, self.unit_loads @ vector) if len(self.uniform) else np.empty(0)

    @property
    def rest_settings(self) -> Floats:
        return np.array([self.actuators[number].law.rest for number in self.uniform])

    def ramp_times(self, vector: Floats) -> Floats:
        """S times a vector, if all controls were on ramps of the weight 1. Collective."""
        supports = [
            (each.support, scale)
            for each, scale in zip(self.actuators, self.scales, strict=True)
            if not each.is_uniform
        ]
        values = self.space.with_ghosts(vector).copy()
        loads = (each.weigh(each.two_sided(values), each.patch.density) / scale for each, scale in supports)
        return sum(loads, np.zeros_like(vector))

    def without_costs(self, reach: float = math.inf) -> "Controls":
        """The same controls under laws that only take a bound. An infinite one becomes `reach`."""
        ends = [np.nan_to_num([each.law.lower, each.law.upper], neginf=-reach, posinf=reach) for each in self.actuators]
        actuators = (
            replace(each, law=ControlLaw(*pair.tolist())) for each, pair in zip(self.actuators, ends, strict=True)
        )
        return Controls(self.space, tuple(actuators))

    def at_rest(self) -> "Control":
        """The admissible control nearest to zero."""
        return Control(self, np.zeros(self.space.size), 0.0, self.rest_settings)


@dataclass(frozen=True, eq=False)
class Control:
    """u = law(switching). The switching function is the adjoint, or after proximal steps a mean of adjoints.

    All methods are collective.
    """

    controls: Controls
    switching: Floats
    weight: float
    """What proximal steps add to the law's Tikhonov weight."""
    settings: Floats
    """Of the uniform controls."""

    @property
    def space(self) -> Space:
        return self.controls.space

    @cached_property
    def parts(self) -> list[tuple[Actuator, CellControl]]:
        controls, switching = self.controls, self.space.with_ghosts(self.switching)
        settings = np.zeros(len(controls.actuators))
        settings[controls.uniform] = self.settings
        arguments = zip(controls.actuators, controls.scales, settings.tolist(), strict=True)
        return [(each, each.apply(switching, self.weight * scale, setting)) for each, scale, setting in arguments]

    @cached_property
    def load(self) -> Floats:
        """∫ u φ_i."""
        return self._assemble(only_ramps=False)

    @cached_property
    def integral(self) -> float:
        return total(self.space.comm, self.load)

    @cached_property
    def integrals(self) -> Floats:
        """Of each control."""
        if len(self.parts) == 1:
            return np.array([self.integral])
        return add_up(
            self.space.comm, [cells.loads().sum(axis=1) @ each.support.patch.sizes for each, cells in self.parts]
        )

    def ramp_load(self) -> Floats:
        """The load over the set where the control is on a ramp."""
        return self._assemble(only_ramps=True)

    def _assemble(self, only_ramps: bool) -> Floats:
        def loads(actuator: Actuator, cells: CellControl) -> tuple[Ints, Floats]:
            result = cells.loads(only_ramps)
            result *= actuator.support.patch.sizes[:, None]
            return actuator.support.dofs, result

        return self.space.add_up_all(loads(*part) for part in self.parts)

    def derivative(self, factor: float = 1.0) -> list[tuple[Ints, Floats]]:
        """Minus the load's derivative by the switching function: simplices' degrees of freedom, and their blocks."""
        result = []
        for actuator, cells in self.parts:
            rows, blocks = cells.derivatives()
            blocks *= factor * actuator.support.patch.sizes[rows, None, None]
            result.append(actuator.support.two_sided_blocks(rows, blocks))
        return result

    @cached_property
    def _totals(self) -> Floats:
        rows = [each.totals(cells, each.support.patch.sizes) for each, cells in self.parts]
        return add_up(self.space.comm, np.reshape(rows, (-1, 1 + Part.CROSSED)))

    @property
    def cost(self) -> float:
        """Under the problem's own law."""
        has_costs = any(each.law.tikhonov or each.law.sparsity for each in self.controls.actuators)
        return float(self._totals[:, 0].sum()) if has_costs else 0.0

    @property
    def energy(self) -> float:
        """What a unit of the proximal weight is multiplied by: ∫ u² of the pointwise controls, each at its scale."""
        square, controls = ControlLaw(0.0, 0.0, tikhonov=2.0), self.controls
        parts = ((controls.scales[number], *self.parts[number]) for number in controls.pointwise)
        return total(
            self.space.comm, [scale * cells.totals(square, each.support.patch.sizes)[0] for scale, each, cells in parts]
        )

    def measures(self, rows: Ints | slice = slice(None)) -> dict[str, float]:
        """Of the sets where some of the controls take each kind of value."""
        return {name: float(self._totals[rows, 1 + part].sum()) for part, name in _MEASURES.items()}

    def complementarity(self, gradient: Floats) -> float:
        """How far the pointwise controls are from the best reply to an adjoint."""
        if not self.weight and gradient is self.switching:
            return 0.0
        parts, gradient = [self.parts[number] for number in self.controls.pointwise], self.space.with_ghosts(gradient)
        return total(self.space.comm, [each.complementarity(cells, gradient) for each, cells in parts])

    def settings_complementarity(self, gradient: Floats) -> float:
        """The same for the uniform ones."""
        controls, result = self.controls, 0.0
        for number, setting, slope, measure in zip(
            controls.uniform, self.settings, controls.integrals(gradient), controls.extents, strict=True
        ):
            law = controls.actuators[number].law
            best = law(np.array([slope / measure]))[0]
            result += abs(slope * (setting - best) + measure * (law.cost(setting) - law.cost(best)))
        return float(result)

    def rough_complementarity(self, gradient: Floats) -> float:
        """The first as a difference, in a quarter of the time. Its terms cancel, so it can steer but not certify."""
        best = replace(self, switching=gradient, weight=0.0)
        return abs(self.space.dot(gradient, self.load - best.load) + self.cost - best.cost)
