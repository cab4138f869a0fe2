"""A control that is free at each point of its place."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import ufl

from .._control.law import ControlLaw
from .._data.projection import Quadrature
from .._data.values import to_number
from .._discrete.control import Actuator, level_lattice
from .._discrete.forms import Expression
from .._discrete.space import Space
from .._discrete.support import Support
from .._errors import InputError
from .._inputs.digests import Digests
from .._inputs.inputs import Inputs
from .._inputs.regions import Place
from .._inputs.survey import Survey

KEYS = ("lower", "upper", "where")


def read(table: Mapping[str, Any], key: str, costs: ControlLaw, inputs: Inputs) -> "PointwiseControl":
    """`costs` holds the weights of the objective."""
    lower, upper = (to_number(table[name], f"{key}.{name}", inputs.formulas) for name in ("lower", "upper"))
    if not lower < upper:
        raise InputError(f"{key}.lower: {lower:g} is not below {key}.upper = {upper:g}. Give lower < upper.")
    for name, bound in (("lower", abs(lower)), ("upper", abs(upper))):
        if bound > 1e100 and not (costs.tikhonov and math.isinf(bound)):
            raise InputError(
                f"{key}.{name}: give a finite bound below 1e100, or inf together with objective.tikhonov > 0; "
                "without that term there may be no optimum."
            )
    return PointwiseControl(key, inputs.place(table, key), replace(costs, lower=lower, upper=upper))


@dataclass(frozen=True)
class PointwiseControl:
    key: str
    place: Place
    law: ControlLaw

    def check(self, survey: Survey) -> None:
        pass

    def fingerprint(self, digests: Digests) -> None:
        digests.text("objective.tikhonov", repr(self.law.tikhonov))
        digests.text("objective.sparsity", repr(self.law.sparsity))
        digests.text(f"{self.key}.lower", repr(self.law.lower + 0.0))
        digests.text(f"{self.key}.upper", repr(self.law.upper + 0.0))
        digests.place(f"{self.key}.where", self.place)

    def on(self, space: Space, quadrature: Quadrature) -> Actuator:
        support = Support(space, self.place.patch(space.mesh))
        return Actuator(self.key, support, level_lattice(support), self.law)

    def exact(self, region: int, adjoint: Expression) -> Expression:
        """A point on a level, such as an adjoint that vanishes, gets the value nearest to zero."""
        bands = self.law.bands
        values = [
            float(slope) * (adjoint - float(root)) if slope else float(low)
            for low, slope, root in zip(bands.low, bands.slope, bands.root, strict=True)
        ]
        control = values[0]
        for band, level in enumerate(bands.levels.tolist()):
            on_level = ufl.conditional(ufl.eq(adjoint, level), values[bands.at_level[band]], control)
            control = ufl.conditional(ufl.gt(adjoint, level), values[band + 1], on_level)
        return control
