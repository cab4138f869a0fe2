"""A control that is free at each point of its place: a source in cells, or a flux through facets."""

import math
from dataclasses import dataclass

import numpy as np
import ufl

from ..._base.arrays import Floats
from ..._base.parallel import extremes
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, Place
from ..._data.projection import Projection, Quadrature
from ..._data.values import Datum
from ..._fem.control import Actuator, level_lattice
from ..._fem.space import Space
from ..._fem.support import Support, not_negative, project_onto, ranges
from ..checking.digests import Digests
from ..checking.survey import Survey
from .bounds import Bound, Bounds, values_of


@dataclass(frozen=True)
class PointwiseControl:
    name: str
    bounds: Bounds
    value: Piecewise[Datum] | None

    @property
    def place(self) -> Place:
        return self.bounds.place

    def check(self, survey: Survey) -> None:
        self.bounds.tightest(survey)
        if self.value:
            survey.probe(self.value, self.place)

    def fingerprint(self, digests: Digests) -> None:
        self.bounds.fingerprint(digests)

    def on(self, space: Space, quadrature: Quadrature) -> Actuator:
        patch, given = self.place.patch(space.mesh), (self.bounds.lower, self.bounds.upper)
        support = Support(space, patch)
        lower, upper = (
            each if isinstance(each, float) else project_onto(patch, each, space.degree, quadrature) for each in given
        )
        bounds, lattice = _in_order(lower, upper, support), level_lattice(support)
        ends = [_extreme(given[side], bounds[side], support, side) for side in (0, 1)]
        errors = (0.0 if isinstance(each, float) else np.sqrt(each.remainder) for each in (lower, upper))
        return Actuator(self.name, support, lattice, self.bounds.law(*ends), bounds, (next(errors), next(errors)))

    def exact(self, region: int, adjoint: Expression) -> Expression:
        """A point on a level, such as an adjoint that vanishes, gets the value nearest to zero."""
        costs, given = self.bounds.costs, (self.bounds.lower, self.bounds.upper)
        lower, upper = (each if isinstance(each, float) else each.by_region[region].expression for each in given)

        def clipped(value: Expression) -> Expression:
            for bound, choose, pick in ((lower, ufl.max_value, max), (upper, ufl.min_value, min)):
                if not isinstance(bound, float) or math.isfinite(bound):
                    value = (pick if isinstance(value, float) and isinstance(bound, float) else choose)(value, bound)
            return value

        if costs.tikhonov and not costs.sparsity:
            return clipped(-adjoint / costs.tikhonov)
        if costs.tikhonov:
            return clipped(
                (ufl.max_value(-costs.sparsity - adjoint, 0) + ufl.min_value(costs.sparsity - adjoint, 0))
                / costs.tikhonov
            )
        otherwise = ufl.conditional(ufl.lt(adjoint, -costs.sparsity), upper, clipped(0.0))
        return ufl.conditional(ufl.gt(adjoint, costs.sparsity), lower, otherwise)

    def exact_bounds(self, region: int, points: Floats) -> tuple[Floats, Floats]:
        return values_of(self.bounds.lower, region, points), values_of(self.bounds.upper, region, points)


def _extreme(bound: Bound, rows: Floats | None, support: Support, is_upper: int) -> float:
    if isinstance(bound, float):
        return bound
    assert rows is not None
    return extremes(support.space.comm, ranges(rows, support.patch.dim, support.space.degree)[is_upper])[is_upper]


def _in_order(
    lower: float | Projection, upper: float | Projection, support: Support
) -> tuple[Floats | None, Floats | None]:
    """The coefficients of the bounds that vary. Where two bounds touch, their projections could cross."""
    low, high = (each if isinstance(each, float) else each.coefficients for each in (lower, upper))
    if isinstance(low, float) and isinstance(high, float):
        return None, None
    if np.isfinite(widths := np.asarray(high - low)).all():
        widths = not_negative(widths, support.patch.dim, support.space.degree)
        low, high = (high - widths, high) if isinstance(high, float) else (low, low + widths)
    return (None if isinstance(low, float) else low), (None if isinstance(high, float) else high)
