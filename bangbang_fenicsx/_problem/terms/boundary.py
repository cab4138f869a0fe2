"""From the user's list of boundary conditions to one condition on each facet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.arrays import Bools
from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._data.values import to_datum
from ..checking.traps import warn_of_unnamed
from ..model import Term
from ..reading.inputs import Inputs
from ..reading.selection import OnlyTheAxis
from .dirichlet import Dirichlet
from .held_points import HeldPoints, split_off_points
from .natural import Natural, read_neumann, read_robin
from .nonlinearity import Nonlinearity, read_nonlinearity

_NATURAL = {"neumann": read_neumann, "robin": read_robin, "nonlinearity": read_nonlinearity}
_KINDS = ("dirichlet", *_NATURAL)


def read_boundary(entries: Any, inputs: Inputs) -> list[Term]:
    """The first is y = 0, for the facets that no condition names. Collective."""
    facets = inputs.facets
    terms: list[Term] = []
    owner = np.zeros(len(facets.patch), int)
    for number, raw in enumerate(entries if isinstance(entries, list | tuple) else [entries], start=1):
        key = f"boundary[{number}]"
        entry = check_table(raw, key, ("where", *_KINDS), required=("where",))
        kinds = [kind for kind in _KINDS if kind in entry]
        if len(kinds) != 1 and (kinds[1:] != ["nonlinearity"] or "dirichlet" in kinds):
            raise InputError(
                f"{key}: give exactly one of dirichlet, neumann and robin; it has {' and '.join(kinds) or 'none'}. A "
                "nonlinearity may stand alone, or beside neumann or robin."
            )
        found, mask = (_read_dirichlet if "dirichlet" in entry else _read_natural)(entry, key, inputs)
        twice = mask & (owner > 0)
        fault = (
            f"already has the condition boundary[{owner[twice][:1].sum()}]. A facet takes one; narrow one of the two."
        )
        facets.refuse(twice, f"{key}.where", fault)
        terms += found
        owner[mask] = number
    if inputs.mesh.is_axisymmetric:
        facets.add("boundary on the axis", facets.select.axis)
    unnamed = facets.select.eligible & ~facets.select.axis & (owner == 0)
    for key, heated in inputs.heated.items():
        fault = "has a Dirichlet condition, so a flux there has no effect. Give it a Neumann or Robin one, or none."
        facets.refuse(heated & inputs.fixed, key, fault)
        unnamed &= ~heated
    inputs.fixed |= unnamed
    has_ambient = any(
        isinstance(term, Nonlinearity)
        or (isinstance(term, Natural) and term.kind == "robin" and term.value.tape.constant != 0)
        for term in terms
    )
    warn_of_unnamed(facets.patch, unnamed, facets.select.eligible & ~unnamed, has_ambient)
    return [Dirichlet(facets.derived(unnamed), inputs.zero, inputs.zero), *terms]


def _read_dirichlet(entry: Mapping[str, Any], key: str, inputs: Inputs) -> tuple[list[Term], Bools]:
    points, where = split_off_points(entry["where"], inputs.mesh)
    place = None if points and where is None else inputs.facets.place(f"{key}.where", where, may_be_inside=True)
    value = to_datum(entry["dirichlet"], f"{key}.dirichlet", inputs.formulas)
    terms: list[Term] = [HeldPoints(key, np.concatenate(points), value)] if points else []
    if place is None:
        return terms, np.zeros_like(inputs.fixed)
    inputs.fixed |= place.mask
    return [Dirichlet(place, value, inputs.zero), *terms], place.mask


def _read_natural(entry: Mapping[str, Any], key: str, inputs: Inputs) -> tuple[list[Term], Bools]:
    try:
        place = inputs.facets.place(f"{key}.where", entry["where"])
    except OnlyTheAxis:
        if entry.keys() != {"where", "neumann"} or to_datum(entry["neumann"], key, inputs.formulas).tape.constant != 0:
            raise
        return [], np.zeros_like(inputs.fixed)  # it is insulated anyway
    terms = (read(entry[kind], f"{key}.{kind}", place, inputs) for kind, read in _NATURAL.items() if kind in entry)
    return list(filter(None, terms)), place.mask
