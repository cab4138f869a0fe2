"""From a problem's sections to its model."""

import math
from collections.abc import Mapping
from typing import Any

from .._control.law import ControlLaw
from .._data.values import to_datum, to_number
from .._discrete.model import ExactSolution, Model
from .._errors import InputError
from .._inputs.inputs import Inputs
from .._inputs.survey import Survey
from .._inputs.tables import check_table
from .._parts import kinds, pointwise_control
from .._parts.boundary import read_boundary
from .manufactured import with_derived_data


def build_model(sections: Mapping[str, Any], inputs: Inputs) -> Model:
    """Read and check all parts, and derive the data that are missing. Collective."""
    equation, objective = sections["equation"], sections["objective"]
    if "target" not in objective and sections["exact"] is None:
        raise InputError("objective.target: missing. Give a target, or an exact state and adjoint to derive it from.")
    table = check_table(sections["control"], "control", kinds.KEYS["control"], required=("lower", "upper"))
    controls = (pointwise_control.read(table, "control", _costs(objective, inputs), inputs),)
    terms = [*(kind.read(equation, inputs) for kind in kinds.TERMS), *read_boundary(sections["boundary"], inputs)]
    observations = [kind.read(objective, inputs) for kind in kinds.OBSERVATIONS]
    model = Model(
        mesh=inputs.finish(),
        region_counts=(inputs.cells.count, inputs.facets.count),
        terms=tuple(filter(None, terms)),
        controls=controls,
        observations=tuple(filter(None, observations)),
        exact=_exact(sections["exact"], inputs),
    )
    survey = Survey(model.mesh)
    for part in model.parts:
        part.check(survey)
    for datum in (model.exact.state, model.exact.adjoint) if model.exact else ():
        survey.probe(datum)
    survey.refuse_floating_parts()
    return with_derived_data(model, "source" not in equation, "target" not in objective)


def _costs(objective: Mapping[str, Any], inputs: Inputs) -> ControlLaw:
    weights = {name: to_number(objective.get(name, 0.0), f"objective.{name}", inputs.formulas) for name in kinds.COSTS}
    for name, weight in weights.items():
        if not 0 <= weight < math.inf:
            raise InputError(
                f"objective.{name}: the weight is {weight:g}. It must be finite and not negative; 0 turns the term off."
            )
    return ControlLaw(-math.inf, math.inf, **weights)


def _exact(exact: Any, inputs: Inputs) -> ExactSolution | None:
    if exact is None:
        return None
    table = check_table(exact, "exact", ("state", "adjoint"), required=("state", "adjoint"))
    return ExactSolution(*(to_datum(table[key], f"exact.{key}", inputs.formulas) for key in ("state", "adjoint")))
