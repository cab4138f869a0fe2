"""Boundary conditions: from the user's list to one condition on each boundary facet."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Ints
from .._data.formulas import Formulas
from .._data.values import to_datum, to_expression
from .._errors import InputError, format_point
from .._mesh.labelled import LabelledMesh
from .._parallel import collectively
from .model import Condition
from .selection import Selector
from .tables import check_table

_KINDS = ("dirichlet", "neumann", "robin")


def resolve_boundary(
    mesh: LabelledMesh, entries: Sequence[Mapping[str, Any]] | Mapping[str, Any], formulas: Formulas
) -> tuple[tuple[Condition, ...], Ints]:
    """The conditions, and facet labels that index them. Collective."""
    if not isinstance(entries, list | tuple):
        entries = [entries]  # type: ignore[list-item]
    select = Selector(mesh, formulas, facets=True)
    zero = to_datum(0, "boundary", formulas)
    conditions = [Condition("dirichlet", zero, zero)]
    chosen = np.zeros(mesh.exterior.sum(), np.min_scalar_type(len(entries)))
    for number, raw in enumerate(entries, start=1):
        place = f"boundary[{number}]"
        entry = check_table(raw, place, ("where", *_KINDS), required=("where",))
        conditions.append(_condition(entry, place, formulas))
        picked = select(entry["where"], f"{place}.where")
        with collectively(mesh.comm):
            if (twice := picked & (chosen > 0)).any():
                raise InputError(
                    f"{place}.where: the facet at {format_point(select.corners()[twice][0].mean(axis=0))} already has "
                    f"the condition boundary[{chosen[twice][0]}]. A facet takes one condition; narrow one of the two."
                )
        chosen[picked] = number
    labels = np.zeros_like(mesh.facet_labels, dtype=np.min_scalar_type(len(entries)))
    labels[mesh.exterior] = chosen
    return tuple(conditions), labels


def _condition(entry: Mapping[str, Any], place: str, formulas: Formulas) -> Condition:
    kinds = [kind for kind in _KINDS if kind in entry]
    if len(kinds) != 1:
        raise InputError(f"{place}: give exactly one of dirichlet, neumann and robin; it has {len(kinds)}.")
    kind = kinds[0]
    place += f".{kind}"
    if kind != "robin":
        value, zero = to_datum(entry[kind], place, formulas), to_datum(0, place, formulas)
        return Condition("dirichlet" if kind == "dirichlet" else "neumann", value, zero)
    robin = check_table(entry[kind], place, ("coefficient", "ambient"), required=("coefficient",))
    coefficient = to_datum(robin["coefficient"], f"{place}.coefficient", formulas, "non-negative")
    ambient = to_expression(robin.get("ambient", 0), f"{place}.ambient", formulas)
    return Condition("robin", to_datum(coefficient.expression * ambient, f"{place}.ambient", formulas), coefficient)
