"""The controls on one mesh: laws applied to a finite element function, never discretised."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._arrays import Floats, Ints
from .._control.cells import CellControl, Part
from .._control.lattice import Lattice, lattice_for
from .._control.law import ControlLaw
from .._parallel import add_up, total
from .space import Space
from .support import Support, raised

_DIVISIONS = {1: (12, 2.0), 2: (12, 2.0), 3: (3, 0.55)}
_MEASURES = {Part.LOWER: "lower", Part.ZERO: "zero", Part.UPPER: "upper", Part.RAMP: "between"}


def level_lattice(support: Support) -> Lattice:
    """For degree 2, sub-cells of width h^(3/2): even their worst error, h³, keeps the elements' order."""
    space, (least, factor) = support.space, _DIVISIONS[support.space.dim]
    divisions = max(least, math.ceil(factor * space.mesh.global_size ** (0.5 / space.dim)))
    return lattice_for(support.patch.dim, space.degree, divisions if space.degree > 1 and support.patch.dim else 1)


@dataclass(frozen=True, eq=False)
class Actuator:
    """One control on one mesh, which takes the law's value at each point. It is plain data, as a checkpoint needs."""

    kind: ClassVar[str] = "pointwise"
    name: str
    support: Support
    lattice: Lattice
    law: ControlLaw

    def apply(self, switching: Floats, weight: float) -> CellControl:
        """The control of a switching function, given with its ghosts, under a further Tikhonov weight."""
        coefficients, patch = switching.take(self.support.dofs), self.support.patch
        return CellControl(self.law.smoothed(weight), self.lattice, coefficients, (None, None), patch.circumferences)

    def totals(self, cells: CellControl, sizes: Floats) -> Floats:
        """This rank's share of the cost, and of the measure of each `Part` of the law."""
        return np.append(*cells.totals(self.law, sizes))

    def complementarity(self, cells: CellControl, prices: Floats) -> float:
        """This rank's share of ∫ p (u - law(p)) and of the difference of their costs."""
        return float(cells.complementarity(self.apply(prices, 0.0)) @ self.support.patch.sizes)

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
        ranges = [each.law.upper - each.law.lower for each in self.actuators]
        first = next(filter(math.isfinite, ranges), 1.0)
        return [first / each if 0 < each < math.inf else 1.0 for each in ranges]

    @cached_property
    def envelope(self) -> ControlLaw:
        """The law whose ramp spans those of all controls."""
        laws = [(each.law, scale) for each, scale in zip(self.actuators, self.scales, strict=True)]
        lower, upper = min(law.lower * scale for law, scale in laws), max(law.upper * scale for law, scale in laws)
        return replace(self.actuators[0].law, lower=lower, upper=upper)

    def ramp_times(self, vector: Floats) -> Floats:
        """S times a vector, if all controls were on ramps of the weight 1. Collective."""
        supports = [(each.support, scale) for each, scale in zip(self.actuators, self.scales, strict=True)]
        loads = (each.weigh(each.values(vector), each.patch.circumferences) / scale for each, scale in supports)
        return sum(loads, np.zeros_like(vector))

    def at_rest(self) -> "Control":
        """The admissible control nearest to zero."""
        return Control(self, np.zeros(self.space.size))


@dataclass(frozen=True, eq=False)
class Control:
    """u = law(switching). The switching function is the adjoint, or after proximal steps a mean of adjoints.

    All methods are collective.
    """

    controls: Controls
    switching: Floats
    weight: float = 0.0
    """What proximal steps add to the law's Tikhonov weight."""

    @property
    def space(self) -> Space:
        return self.controls.space

    @cached_property
    def parts(self) -> list[tuple[Actuator, CellControl]]:
        switching, pairs = (
            self.space.with_ghosts(self.switching),
            zip(self.controls.actuators, self.controls.scales, strict=True),
        )
        return [(each, each.apply(switching, self.weight * scale)) for each, scale in pairs]

    @cached_property
    def load(self) -> Floats:
        """∫ u φ_i."""
        return self._assemble(only_ramps=False)

    @cached_property
    def integral(self) -> float:
        return total(self.space.comm, self.load)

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
            result.append((actuator.support.dofs[rows], blocks))
        return result

    @cached_property
    def _totals(self) -> Floats:
        return add_up(self.space.comm, [each.totals(cells, each.support.patch.sizes) for each, cells in self.parts])

    @property
    def cost(self) -> float:
        """Under the problem's own law."""
        law = self.controls.envelope
        return float(self._totals[:, 0].sum()) if law.tikhonov or law.sparsity else 0.0

    def measures(self, rows: Ints | slice = slice(None)) -> dict[str, float]:
        """Of the sets where some of the controls take each kind of value."""
        return {name: float(self._totals[rows, 1 + part].sum()) for part, name in _MEASURES.items()}

    def complementarity(self, prices: Floats) -> float:
        """How far this control is from the best reply to an adjoint."""
        if not self.weight and prices is self.switching:
            return 0.0
        parts, prices = self.parts, self.space.with_ghosts(prices)
        return total(self.space.comm, [each.complementarity(cells, prices) for each, cells in parts])

    def rough_complementarity(self, prices: Floats) -> float:
        """The same as a difference, in a quarter of the time. Its terms cancel, so it can steer but not certify."""
        best = replace(self, switching=prices, weight=0.0)
        return abs(self.space.dot(prices, self.load - best.load) + self.cost - best.cost)
