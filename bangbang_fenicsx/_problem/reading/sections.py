"""From a problem's sections to its model."""

from collections.abc import Mapping
from typing import Any

from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._data.values import to_datum
from .. import kinds
from ..checking.survey import Survey
from ..controls.reading import read_controls
from ..exact.manufactured import with_derived_data
from ..model import ExactSolution, Model
from ..terms.boundary import read_boundary
from .inputs import Inputs


def build_model(sections: Mapping[str, Any], inputs: Inputs) -> Model:
    """Read and check all parts, and derive the data that are missing. Collective."""
    equation, objective = sections["equation"], sections["objective"]
    if sections["exact"] is None and not objective.keys() & {"target", "sensors"}:
        raise InputError(
            "objective.target: missing. Give a target, sensors, or an exact state and adjoint to derive it from."
        )
    controls = read_controls(sections["control"], objective, inputs)
    terms = [*read_boundary(sections["boundary"], inputs), *(kind.read(equation, inputs) for kind in kinds.TERMS)]
    observations = [kind.read(objective, inputs) for kind in kinds.OBSERVATIONS]
    constraints = [kind.read(sections["constraints"], inputs) for kind in kinds.CONSTRAINTS]
    model = Model(
        mesh=inputs.finish(),
        region_counts=(inputs.cells.count, inputs.facets.count),
        terms=tuple(filter(None, terms)),
        controls=tuple(controls),
        observations=tuple(filter(None, observations)),
        constraints=tuple(filter(None, constraints)),
        exact=_exact(sections["exact"], inputs),
        is_linear=inputs.is_linear,
        fields=dict(inputs.formulas.fields),
    )
    survey = Survey(model.mesh)
    for part in model.parts:
        part.check(survey)
    for datum in (model.exact.state, model.exact.adjoint) if model.exact else ():
        survey.probe(datum)
    survey.refuse_floating_parts()
    return with_derived_data(model, "source" not in equation, "target" not in objective)


def _exact(exact: Any, inputs: Inputs) -> ExactSolution | None:
    if exact is None:
        return None
    table = check_table(exact, "exact", ("state", "adjoint"), required=("state", "adjoint"))
    return ExactSolution(*(to_datum(table[key], f"exact.{key}", inputs.formulas) for key in ("state", "adjoint")))
