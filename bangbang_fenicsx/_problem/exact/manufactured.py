"""Derive the source and the target from an exact state and adjoint."""

from collections.abc import Iterable
from dataclasses import replace

from ..._base.errors import InputError
from ..._data.formulas.tape import Tape
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise
from ..._data.values import Datum
from ..model import Model
from ..observations.tracking import Tracking
from ..terms.source import Source
from .fit import Fit
from .strong import Strong


def with_derived_data(model: Model, needs_source: bool, needs_target: bool) -> Model:
    """Collective."""
    if model.exact and model.exact.is_optimal:
        _refuse_undetermined(model, needs_target)
    if model.exact and needs_source:
        state = Strong(model, is_state=True)
        Fit(state).check_facets()
        data = _by_region(map(state.residual, range(model.region_counts[0])), "the source derived from exact.state")
        terms = (Source(data, is_derived=True) if isinstance(term, Source) else term for term in model.terms)
        model = replace(model, terms=tuple(terms))
    if model.exact and needs_target:
        (tracking,) = (each for each in model.observations if isinstance(each, Tracking))
        adjoint = Strong(replace(model, observations=()), is_state=False)
        fit = Fit(adjoint)
        fit.check_facets()
        fit.check_cells(~tracking.place.labels)
        targets = (
            model.exact.state.expression - adjoint.residual(region) / tracking.exact_weight(region)
            for region in range(model.region_counts[0])
        )
        data = _by_region(targets, "the target derived from exact.adjoint")
        model = replace(model, observations=(replace(tracking, given=data, is_derived=True),))
    return model


def _refuse_undetermined(model: Model, needs_target: bool) -> None:
    assert model.exact is not None
    if model.constraints:
        raise InputError(
            "exact: under constraints, the control does not follow from the adjoint. Remove one of the two."
        )
    for control in model.controls:
        control.exact(int(control.place.labels.argmax()), model.exact.adjoint.expression)
    if needs_target and any(
        not isinstance(each, Tracking) or each.place.site != "cells" for each in model.observations
    ):
        raise InputError("objective.target: it cannot be derived on a surface or beside sensors. Give it.")


def _by_region(expressions: Iterable[Expression], name: str) -> Piecewise[Datum]:
    """Regions with the same formula share one datum, and so one pass of quadrature."""
    known: dict[str, Datum] = {}
    tapes = (Tape(expression, name) for expression in expressions)
    return Piecewise(tuple(known.setdefault(tape.digest(), Datum(tape)) for tape in tapes))
