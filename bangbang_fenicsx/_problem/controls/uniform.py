"""A control with one setting for its whole place."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._cutting.cells import CellControl, Part
from ..._cutting.lattice import lattice_for
from ..._cutting.law import ControlLaw
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Place
from ..._data.projection import Quadrature
from ..._fem.control import Actuator
from ..._fem.space import Space
from ..._fem.support import Support
from ..checking.digests import Digests
from ..checking.survey import Survey
from .bounds import Bounds


@dataclass(frozen=True, eq=False)
class UniformActuator(Actuator):
    kind: ClassVar[str] = "uniform"
    is_uniform: ClassVar[bool] = True

    def apply(self, switching: Floats, weight: float, setting: float) -> CellControl:
        """To all that integrates or draws, it is a control whose bounds are both its setting."""
        return CellControl(ControlLaw(setting, setting), self.lattice, self._ones, density=self.support.patch.density)

    def totals(self, cells: CellControl, sizes: Floats) -> Floats:
        setting, law, result = cells.law.lower, self.law, np.zeros(1 + Part.CROSSED)
        part = {0.0: Part.ZERO, law.lower: Part.LOWER, law.upper: Part.UPPER}.get(setting, Part.RAMP)
        result[1 + part] = sizes.sum() if cells.density is None else sizes @ cells.density.mean(axis=1)
        result[0] = result[1 + part] * law.cost(np.array(setting))
        return result

    @cached_property
    def _ones(self) -> Floats:
        return np.ones(self.support.dofs.shape)


@dataclass
class UniformControl:
    name: str
    bounds: Bounds
    _ends: tuple[float, float] = (0.0, 0.0)

    @property
    def place(self) -> Place:
        return self.bounds.place

    def check(self, survey: Survey) -> None:
        """Its setting must keep the bounds everywhere."""
        self._ends = lower, upper = self.bounds.tightest(survey)
        if not lower < upper:
            raise InputError(
                f"{self.bounds.key}: it is uniform, but no one setting lies between its bounds everywhere: lower "
                f"reaches {lower:.6g}, and upper {upper:.6g}. Widen them, or split its place."
            )

    def fingerprint(self, digests: Digests) -> None:
        self.bounds.fingerprint(digests)
        digests.text(f"{self.bounds.key}.uniform", "true")

    def on(self, space: Space, quadrature: Quadrature) -> Actuator:
        patch = self.place.patch(space.mesh)
        lattice = lattice_for(patch.dim, space.degree, 1)
        return UniformActuator(self.name, Support(space, patch), lattice, self.bounds.law(*self._ends))

    def exact(self, region: int, adjoint: Expression) -> Expression:
        raise InputError(f"exact: the setting of {self.bounds.key} does not follow from an adjoint. Remove [exact].")

    def exact_bounds(self, region: int, points: Floats) -> tuple[Floats, Floats]:
        lower, upper = (np.full(points.shape[1:], end) for end in self._ends)
        return lower, upper
