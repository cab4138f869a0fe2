"""A control with one setting for its whole place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import ClassVar, Self

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._base.parallel import add_up, total
from ..._cutting import reference
from ..._cutting.cells import CellControl, Part
from ..._cutting.lattice import UNCUT, lattice_for
from ..._cutting.law import ControlLaw
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, Place
from ..._data.projection import Projection, Quadrature, Shaped
from ..._data.signals import Signal
from ..._data.values import Datum
from ..._fem.control import Actuator, Profile
from ..._fem.space import Space
from ..._fem.support import Support, project_onto
from ..._mesh.patch import Patch
from ..checking.digests import Digests
from ..checking.survey import Survey
from .bounds import NAMES, Bounds

Shape = Callable[[Patch, int], Projection]
"""Projects a function onto polynomials of some degree, on each simplex of a patch. Collective."""
_CANCELLED = 1e-6
"""An integral below this share of its magnitude's is the error of quadrature."""


def shape_of(data: Piecewise[Datum] | Shaped, quadrature: Quadrature) -> Shape:
    if not isinstance(data, Piecewise):
        return data.project
    return lambda patch, degree: project_onto(patch, data, degree, quadrature)


@dataclass(frozen=True, eq=False)
class UniformActuator(Actuator):
    kind: ClassVar[str] = "uniform"
    is_uniform: ClassVar[bool] = True

    @classmethod
    def on(
        cls, name: str, support: Support, law: ControlLaw, shape: Shape | None = None, is_positive: bool = False
    ) -> Self:
        """With the `shape` as its profile. If that `is_positive`, its projection's dips do not count. Collective."""
        patch, degree, comm = support.patch, support.space.degree, support.space.comm
        lattice = lattice_for(patch.dim, degree, UNCUT)
        if shape is None:
            return cls(name, support, lattice, law)
        own, (points, weights) = shape(patch, degree), reference.quadrature(patch.dim, 2 * degree + 2)
        if law.tikhonov or law.sparsity:
            square = support.square(own.coefficients, patch.density) + own.remainder @ patch.measures
            values = own.coefficients @ reference.basis(degree, points).T
            magnitudes = support.weighted(values if is_positive else np.abs(values), points, slice(None))
            sums = add_up(comm, np.array([square, patch.sizes @ magnitudes @ weights, patch.measures.sum()]))
            law = replace(
                law, tikhonov=law.tikhonov * float(sums[0] / sums[2]), sparsity=law.sparsity * float(sums[1] / sums[2])
            )
        return cls(
            name, support, lattice, law, profile=Profile(own, cache(lambda: shape(patch, degree + 1).coefficients))
        )

    def apply(self, switching: Floats, weight: float, setting: float) -> CellControl:
        """To all that integrates or draws, it is a control whose bounds are both its setting times its profile."""
        values = setting * self.profile.projection.coefficients if self.profile else None
        return CellControl(
            ControlLaw(setting, setting), self.lattice, self._ones, (values, values), self.support.patch.density
        )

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
    value: float | Signal | None
    profile: Piecewise[Datum] | None = None
    is_total: bool = False
    """Whether its bounds and its value are integrals over its place."""
    drawing: Callable[[Patch], Shaped] | None = None
    """Gives the part of its place on which it acts, in place of a profile. Collective."""
    _ends: tuple[float, float] = (0.0, 0.0)
    _zone: Shaped | None = None

    @property
    def place(self) -> Place:
        return self.bounds.place

    def check(self, survey: Survey) -> None:
        """Its setting must keep the bounds everywhere."""
        if self.profile:
            survey.probe(self.profile, self.place)
        self._zone = self.drawing(survey.patch(self.place)) if self.drawing else None
        self._ends = lower, upper = self.bounds.tightest(survey)
        for name in (each for each in NAMES if any(one.tape.varies_in_space for one in self.bounds.in_time(each))):
            raise InputError(
                f"{self.bounds.key}.{name}: a uniform control's bound may vary in space or in time, but not in both."
            )
        if not lower < upper and not self.bounds.vary_in_time:
            raise InputError(
                f"{self.bounds.key}: it is uniform, but no one setting lies between its bounds everywhere: lower "
                f"reaches {lower:.6g}, and upper {upper:.6g}. Widen them, or split its place."
            )

    def ends_at(self, times: Floats) -> Floats:
        """The least and the greatest setting at some times, along a first axis."""
        lower, upper = (
            [each(times) for each in self.bounds.in_time(name)] or [np.full(times.shape, end)]
            for name, end in zip(NAMES, self._ends, strict=True)
        )
        ends = np.array([np.max(lower, axis=0), np.min(upper, axis=0)])
        for time in times[ends[0] > ends[1]][:1]:
            raise InputError(
                f"{self.bounds.key}.lower: it is above {self.bounds.key}.upper at t = {time:.6g}. The bounds must not "
                "cross."
            )
        return ends

    def fingerprint(self, digests: Digests) -> None:
        self.bounds.fingerprint(digests)
        digests.text(f"{self.bounds.key}.uniform", "true")
        if self.is_total:
            digests.text(f"{self.bounds.key}.total", "true")
        if self.profile:
            digests.datum(f"{self.bounds.key}.profile", self.profile, self.place)
        if self._zone:
            digests.text(f"{self.bounds.key}.drawing", self._zone.digest)

    def on(self, space: Space, quadrature: Quadrature) -> Actuator:
        support, profile = Support(space, self.place.patch(space.mesh)), self.profile or self._zone
        shape = shape_of(profile, quadrature) if profile else None
        clocks = [
            each.tape.clock for name in NAMES for each in self.bounds.in_time(name) if each.tape.clock is not None
        ]
        ends = self.ends_at(np.array([clocks[0].now]))[:, 0].tolist() if clocks else self._ends
        actuator = UniformActuator.on(self.name, support, self.bounds.law(*ends), shape, bool(self._zone))
        if not self.is_total:
            return actuator
        load = actuator.unit_load()
        if not (unit := total(space.comm, load)) > _CANCELLED * total(space.comm, np.abs(load)):
            raise InputError(
                f"{self.bounds.key}.profile: its integral is {unit:.3g}, so no total can be spread by it. Give one "
                "that is positive on average."
            )
        law = replace(actuator.law, lower=actuator.law.lower / unit, upper=actuator.law.upper / unit)
        return replace(actuator, law=law, unit_total=unit)

    def exact(self, region: int, adjoint: Expression) -> Expression:
        raise InputError(f"exact: the setting of {self.bounds.key} does not follow from an adjoint. Remove [exact].")

    def exact_bounds(self, region: int, points: Floats) -> tuple[Floats, Floats]:
        lower, upper = (np.full(points.shape[1:], end) for end in self._ends)
        return lower, upper
