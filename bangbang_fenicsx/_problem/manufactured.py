"""Derive the source and the target from an exact state and adjoint."""

from collections.abc import Callable, Hashable, Iterable
from functools import cache
from typing import Any

import ufl

from .._control.law import ControlLaw
from .._data.tape import Tape
from .._data.values import Datum
from .model import ExactSolution, Model, Piecewise


def derive_source(model: Model, exact: ExactSolution) -> Piecewise:
    @cache
    def source(diffusion: Datum, reaction: Datum, controlled: bool) -> Datum:
        control = _control(model.law, exact.adjoint.expression) if controlled else 0
        value = apply_operator(diffusion, reaction, exact.state, model.mesh.dim) - control
        return Datum(Tape(value, "the source derived from exact.state"))

    return _by_region(source, model, model.controlled)


def derive_target(model: Model, exact: ExactSolution) -> Piecewise:
    @cache
    def target(diffusion: Datum, reaction: Datum, observed: bool) -> Datum:
        value = exact.state.expression - apply_operator(diffusion, reaction, exact.adjoint, model.mesh.dim)
        return Datum(Tape(value if observed else 0, "the target derived from exact.adjoint"))

    return _by_region(target, model, model.observed)


def _by_region(derive: Callable[[Datum, Datum, bool], Datum], model: Model, flags: Iterable[Hashable]) -> Piecewise:
    return Piecewise(tuple(map(derive, model.diffusion.by_region, model.reaction.by_region, map(bool, flags))))


def derivative(expression: Any, axis: int) -> Any:
    expression = ufl.as_ufl(expression)
    return expression.dx(axis) if ufl.domain.extract_domains(expression) else ufl.as_ufl(0)


def apply_operator(diffusion: Datum, reaction: Datum, field: Datum, dim: int) -> Any:
    """-div(diffusion grad field) + reaction field."""
    fluxes = [diffusion.expression * derivative(field.expression, axis) for axis in range(dim)]
    return reaction.expression * field.expression - sum(map(derivative, fluxes, range(dim)))


def _control(law: ControlLaw, adjoint: Any) -> Any:
    """The law in UFL. A point on a level, such as an adjoint that vanishes, gets the value nearest to zero."""
    bands = law.bands
    values = [
        float(slope) * (adjoint - float(root)) if slope else float(low)
        for low, slope, root in zip(bands.low, bands.slope, bands.root, strict=True)
    ]
    control = values[0]
    for band, level in enumerate(bands.levels.tolist()):
        on_level = ufl.conditional(ufl.eq(adjoint, level), values[bands.at_level[band]], control)
        control = ufl.conditional(ufl.gt(adjoint, level), values[band + 1], on_level)
    return control
