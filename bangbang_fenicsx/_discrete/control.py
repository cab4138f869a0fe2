"""A control on one mesh: a law applied to a finite element function, never discretised."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._control.cells import CellControl, Part
from .._control.lattice import Lattice, lattice_for
from .._control.law import ControlLaw
from .._parallel import add_up, total
from .space import Space

_DIVISIONS = {2: (12, 2.0), 3: (3, 0.55)}
_MEASURES = {Part.LOWER: "lower", Part.ZERO: "zero", Part.UPPER: "upper", Part.RAMP: "between"}


def level_lattice(space: Space) -> Lattice:
    """For degree 2, sub-cells of width h^(3/2): even their worst error, h³, keeps the elements' order."""
    least, factor = _DIVISIONS[space.dim]
    divisions = max(least, math.ceil(factor * space.mesh.global_size ** (0.5 / space.dim)))
    return lattice_for(space.dim, space.degree, divisions if space.degree > 1 else 1)


@dataclass(frozen=True, eq=False)
class Support:
    """The cells on which the control acts, and how they are subdivided."""

    space: Space
    mask: Bools
    lattice: Lattice

    @cached_property
    def cells(self) -> Ints:
        return np.flatnonzero(self.mask)

    @cached_property
    def dofs(self) -> Ints:
        return self.space.cell_dofs[self.cells].astype(np.intp)

    @cached_property
    def volumes(self) -> Floats:
        return self.space.mesh.volumes[self.cells]


@dataclass(frozen=True, eq=False)
class Control:
    """u = law(switching). The switching function is the adjoint, or after proximal steps a mean of adjoints.

    All methods are collective.
    """

    support: Support
    law: ControlLaw
    switching: Floats

    @cached_property
    def cells(self) -> CellControl:
        coefficients = self.support.space.with_ghosts(self.switching).take(self.support.dofs)
        return CellControl(self.law, self.support.lattice, coefficients)

    @cached_property
    def load(self) -> Floats:
        """∫ u φ_i."""
        return self._assemble(self.cells.loads())

    def ramp_load(self) -> Floats:
        """The same, over the set where the control is on a ramp."""
        return self._assemble(self.cells.loads(only_ramps=True))

    def _assemble(self, loads: Floats) -> Floats:
        loads *= self.support.volumes[:, None]
        return self.support.space.add_up(self.support.dofs, loads)

    def derivative(self) -> tuple[Ints, Floats]:
        """Minus the load's derivative by the switching function: cells' degrees of freedom, and their blocks."""
        cells, blocks = self.cells.derivatives()
        return self.support.dofs[cells], blocks * self.support.volumes[cells, None, None]

    def moments(self) -> Floats:
        """∫ u φ_i over each owned cell, per unit volume."""
        loads = self.cells.loads()
        if len(loads) == len(self.support.mask):
            return loads
        result = np.zeros(self.support.space.cell_dofs.shape)
        result[self.support.cells] = loads
        return result

    def totals(self, law: ControlLaw, volumes: Floats | None = None) -> tuple[float, dict[str, float]]:
        """The cost of this control under `law`, and the measure of the sets where it takes each kind of value."""
        cost, sizes = self.cells.totals(law, self.support.volumes if volumes is None else volumes[self.support.cells])
        cost, *sums = add_up(self.support.space.comm, [cost, *sizes])
        measures = {name: float(sums[part]) for part, name in _MEASURES.items()}
        return float(cost), measures

    def complementarity(self, law: ControlLaw, adjoint: Floats) -> float:
        """∫ p (u - law(p)) and the difference of their costs: how far this control is from the best reply to p."""
        if law == self.law and adjoint is self.switching:
            return 0.0
        best = Control(self.support, law, adjoint)
        return total(self.support.space.comm, self.cells.complementarity(best.cells) @ self.support.volumes)

    def rough_complementarity(self, law: ControlLaw, adjoint: Floats) -> float:
        """The same as a difference, in a quarter of the time. Its terms cancel, so it can steer but not certify."""
        best = Control(self.support, law, adjoint)
        costs = self.totals(law)[0] - best.totals(law)[0] if law.tikhonov or law.sparsity else 0.0
        return abs(self.support.space.dot(adjoint, self.load - best.load) + costs)
