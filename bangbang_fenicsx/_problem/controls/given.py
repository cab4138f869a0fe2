"""A control that is given, as a simulation takes it: by its `value`, or by a design."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._base.parallel import extremes, warn, worst
from ..._cutting.cells import CellControl
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, Place
from ..._data.projection import Quadrature, Shaped
from ..._data.signals import Formula, Signal
from ..._data.values import Datum
from ..._fem.constraints import Standing
from ..._fem.control import Actuator
from ..._fem.space import Space
from ..._fem.support import Support
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..model import ControlPart
from .bounds import NAMES, Bounds
from .uniform import UniformActuator, UniformControl, shape_of

_NOTICEABLE, _MOSTLY = 0.01, 0.5
"""Shares of a design that a mesh may miss: with a warning, and at most. A coarse mesh cuts a round place short."""


@dataclass(frozen=True, eq=False)
class GivenActuator(UniformActuator):
    """Its profile is the whole control, and its setting is 1."""

    kind: ClassVar[str] = "given"


@dataclass(frozen=True)
class GivenControl:
    """Its actuator's law allows one setting alone."""

    free: ControlPart
    """The same control as the problem states it."""
    value: float | Signal | Piecewise[Datum] | Shaped

    @property
    def name(self) -> str:
        return self.free.name

    @property
    def place(self) -> Place:
        return self.free.place

    @property
    def bounds(self) -> Bounds:
        return self.free.bounds

    def check(self, survey: Survey) -> None:
        """That was done when the problem was read."""

    def fingerprint(self, digests: Digests) -> None:
        self.free.fingerprint(digests)
        if isinstance(self.value, Piecewise):
            digests.datum(f"{self.bounds.key}.value", self.value, self.place)
        else:
            digests.text(
                f"{self.bounds.key}.value",
                repr(self.value) if isinstance(self.value, float | Signal) else self.value.digest,
            )

    def on(self, space: Space, quadrature: Quadrature) -> Actuator:
        if isinstance(self.value, float | Signal):
            actuator = self.free.on(space, quadrature)
            setting = float(self.value) / (actuator.unit_total or 1.0)
            return replace(actuator, law=replace(actuator.law, lower=setting, upper=setting))
        shape = shape_of(self.value, quadrature)
        given = GivenActuator.on(
            self.name,
            Support(space, self.place.patch(space.mesh)),
            self.bounds.law(1.0, 1.0),
            shape,
            getattr(self.value, "is_positive", False),
        )
        if _lost(given) > _MOSTLY:
            raise InputError(self._misplaced(given))
        return given

    def _misplaced(self, actuator: Actuator) -> str:
        return (
            f"design: {_lost(actuator):.0%} of its control lies beside the place of {self.bounds.key}, and is lost. "
            "Check that both problems have one geometry, in one unit."
        )

    def standing(self, given: Actuator, cells: CellControl, quadrature: Quadrature) -> list[Standing]:
        """Against the bounds that the problem states. A control that varies is judged by its mean on each simplex."""
        space = given.support.space
        if _lost(given) > _NOTICEABLE:
            warn(space.comm, self._misplaced(given))
        free, result = self.free.on(space, quadrature), []
        patch, unit, mean = free.support.patch, free.unit_total or 1.0, free.support.mass.sum(axis=0)
        values = (
            np.full(len(patch), float(self.value)) if isinstance(self.value, float | Signal) else cells.means * unit
        )
        scale, centres = float(np.abs(extremes(space.comm, values)).max()), patch.corners().mean(axis=1)
        for name, sign, end, rows in zip(NAMES, (-1, 1), (free.law.lower, free.law.upper), free.bounds, strict=True):
            bound = np.full(len(patch), end * unit) if rows is None else rows @ mean
            if found := worst(space.comm, sign * (values - bound), bound, values, centres):
                point = None if isinstance(self.value, float | Signal) else found[3]
                result.append(Standing.of(f"{self.bounds.key}.{name}", sign, found[1], found[2], scale, point))
        return result

    def exact(self, region: int, adjoint: Expression) -> Expression:
        if isinstance(self.value, Piecewise):
            return self.value.by_region[region].expression
        if (
            not (isinstance(self.value, float | Formula) and isinstance(self.free, UniformControl))
            or self.free.is_total
            or self.free.drawing
        ):
            raise InputError(f"exact: no source can be derived beside the total of {self.bounds.key}. Give the source.")
        setting = self.value.tape.expression if isinstance(self.value, Formula) else self.value
        return setting * (self.free.profile.by_region[region].expression if self.free.profile else 1)

    def exact_bounds(self, region: int, points: Floats) -> tuple[Floats, Floats]:
        return self.free.exact_bounds(region, points)


def _lost(actuator: Actuator) -> float:
    return actuator.profile.projection.unresolved if actuator.profile else 0.0
