"""From a problem's sections to its model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._data.signals import Formula
from ..._data.values import to_datum
from .. import kinds
from ..checking.survey import Survey
from ..controls.reading import read_controls
from ..exact.manufactured import with_derived_data
from ..horizon import read_horizon
from ..model import ExactSolution, Model
from ..tasks import NO_TARGET, for_simulation
from ..terms.boundary import read_boundary
from ..terms.interfaces import read_interfaces
from ..terms.plate import read_plate
from .inputs import Inputs


def build_model(sections: Mapping[str, Any], inputs: Inputs) -> Model:
    """Read and check all parts, and derive the data that are missing. An absent section is None. Collective."""
    equation, objective = sections["equation"], sections["objective"] or {}
    plate = read_plate(sections["thickness"], inputs) if inputs.is_plate else None
    controls = read_controls(sections["control"], objective, inputs)
    exact = _exact(sections["exact"], inputs, all(each.value is not None for each in controls))
    inputs.derives_target = bool(exact and exact.is_optimal)
    if sections["objective"] is not None and not (inputs.derives_target or objective.keys() & {"target", "sensors"}):
        raise InputError(NO_TARGET)
    terms = [*read_boundary(sections["boundary"], inputs), *read_interfaces(sections["interface"], inputs)]
    terms += [*filter(None, (kind.read(equation, inputs) for kind in kinds.TERMS)), *filter(None, [plate])]
    observations = [kind.read(objective, inputs) for kind in kinds.OBSERVATIONS]
    constraints = [kind.read(sections["constraints"], inputs) for kind in kinds.CONSTRAINTS]
    if exact and exact.is_optimal and sections["time"] is not None:
        raise InputError(
            "exact.adjoint: with [time], only an exact state can be given, for `simulate`. Remove the adjoint."
        )
    horizon = read_horizon(sections["time"], objective, exact and exact.state.tape.expression, inputs)
    mesh = inputs.finish()
    model = Model(
        mesh=plate.shaped(mesh) if plate else mesh,
        region_counts=(inputs.cells.count, inputs.facets.count),
        terms=tuple(terms),
        controls=tuple(controls),
        observations=tuple(filter(None, observations)),
        constraints=tuple(filter(None, constraints)),
        exact=exact,
        is_linear=inputs.is_linear,
        fields=dict(inputs.formulas.fields),
        plate=plate,
        places=inputs.cells.named | inputs.facets.named,
        horizon=horizon,
    )
    survey = Survey(model.mesh)
    for part in model.parts:
        part.check(survey)
    for datum in (exact.state, exact.adjoint) if exact else ():
        survey.probe(datum)
    try:
        survey.refuse_floating_parts()
    except InputError:
        if not (horizon and horizon.initial):
            raise
        horizon.has_steady_state = False
    if exact and not exact.is_optimal:
        model = replace(model, terms=with_derived_data(for_simulation(model), "source" not in equation, False).terms)
    else:
        model = with_derived_data(model, "source" not in equation, "target" not in objective)
    if horizon:
        horizon.signals = [each.value.tape for each in controls if isinstance(each.value, Formula)]
        horizon.finish()
    return model


def _exact(exact: Any, inputs: Inputs, has_values: bool) -> ExactSolution | None:
    """The state of the controls' values needs no adjoint."""
    if exact is None:
        return None
    names = ("state", "adjoint")
    table = check_table(exact, "exact", names, required=names[:1] if has_values else names)
    state, adjoint = (to_datum(table.get(name, 0), f"exact.{name}", inputs.formulas) for name in names)
    return ExactSolution(state, adjoint, is_optimal="adjoint" in table)
