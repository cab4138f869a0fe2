"""From the user's list of boundary conditions to one condition on each facet, and on each face of a plate."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._data.piecewise import Place
from ..._data.values import to_datum
from ..checking.traps import warn_of_unnamed
from ..model import Term
from ..reading.inputs import FACETS, Inputs
from ..reading.selection import OnlyTheAxis
from .dirichlet import Dirichlet
from .held_points import HeldPoints, split_off_points
from .natural import Natural, read_flux, read_robin
from .nonlinearity import Nonlinearity, read_nonlinearity

DEFAULT = "default boundary"
"""The name of y = 0, on the facets that no condition names."""


def _read_outflows(value: Any, key: str, places: Sequence[Place], inputs: Inputs) -> list[Term]:
    return [term for place in places if (term := read_nonlinearity(value, key, place, inputs))]


_NATURAL: dict[str, Callable[[Any, str, Sequence[Place], Inputs], list[Term]]] = {
    "neumann": read_flux,
    "robin": read_robin,
    "nonlinearity": _read_outflows,
}
_KINDS = ("dirichlet", *_NATURAL)


def read_boundary(entries: Any, inputs: Inputs) -> list[Term]:
    """The first is the default. Collective."""
    facets = inputs.facets
    terms: list[Term] = []
    owners = defaultdict(lambda: np.zeros(inputs.mesh.size, int), {FACETS: np.zeros(len(facets.patch), int)})
    for number, raw in enumerate(entries if isinstance(entries, list | tuple) else [entries], start=1):
        key = f"boundary[{number}]"
        entry = check_table(raw, key, ("where", *_KINDS), required=("where",))
        kinds = [kind for kind in _KINDS if kind in entry]
        if len(kinds) != 1 and (kinds[1:] != ["nonlinearity"] or "dirichlet" in kinds):
            raise InputError(
                f"{key}: give exactly one of dirichlet, neumann and robin; it has {' and '.join(kinds) or 'none'}. A "
                "nonlinearity may stand alone, or beside neumann or robin."
            )
        found, places = (_read_dirichlet if "dirichlet" in entry else _read_natural)(entry, key, inputs)
        for name, place in places.items():
            twice, noun = place.mask & (owners[name] > 0), "A facet" if name == FACETS else f"Its {name}"
            fault = f"already has the condition boundary[{owners[name][twice][:1].sum()}]. {noun} takes one"
            inputs.regions(place).refuse(twice, f"{key}.where", f"{fault}; narrow one of the two.")
            owners[name][place.mask] = number
        terms += found
    if inputs.mesh.is_axisymmetric:
        facets.add("boundary on the axis", facets.select.axis)
    unnamed = facets.select.eligible & ~facets.select.axis & (owners[FACETS] == 0)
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
    return [Dirichlet(DEFAULT, facets.derived(DEFAULT, unnamed), inputs.zero, inputs.zero), *terms]


def _read_dirichlet(entry: Mapping[str, Any], key: str, inputs: Inputs) -> tuple[list[Term], dict[str, Place]]:
    points, where = split_off_points(entry["where"], inputs.mesh)
    places = {} if points and where is None else inputs.surfaces(f"{key}.where", where, may_be_inside=True)
    if places.keys() - {FACETS}:
        raise InputError(
            f"{key}.where: it picks a face of the plate, and a Dirichlet value there would fix the whole thickness. "
            'Name the edges alone, as "not (back or front)" does; or give the face a Robin condition.'
        )
    value = to_datum(entry["dirichlet"], f"{key}.dirichlet", inputs.formulas)
    terms: list[Term] = [HeldPoints(key, np.concatenate(points), value)] if points else []
    for place in places.values():
        inputs.fixed |= place.mask
        terms.insert(0, Dirichlet(key, place, value, inputs.zero))
    return terms, places


def _read_natural(entry: Mapping[str, Any], key: str, inputs: Inputs) -> tuple[list[Term], dict[str, Place]]:
    try:
        places = inputs.surfaces(f"{key}.where", entry["where"])
    except OnlyTheAxis:
        is_plain = entry.keys() == {"where", "neumann"} and not isinstance(entry["neumann"], Mapping)
        if not is_plain or to_datum(entry["neumann"], key, inputs.formulas).tape.constant != 0:
            raise
        return [], {}  # it is insulated anyway
    kinds = (kind for kind in _NATURAL if kind in entry)
    return [
        term for kind in kinds for term in _NATURAL[kind](entry[kind], f"{key}.{kind}", [*places.values()], inputs)
    ], places
