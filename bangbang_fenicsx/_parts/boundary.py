"""From the user's list of boundary conditions to one condition on each facet."""

from typing import Any

import numpy as np

from .._data.values import to_datum
from .._discrete.model import Term
from .._errors import InputError
from .._inputs.inputs import Inputs
from .._inputs.tables import check_table
from .dirichlet import Dirichlet
from .natural import read_neumann, read_robin

_NATURAL = {"neumann": read_neumann, "robin": read_robin}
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
        if len(kinds) != 1:
            raise InputError(f"{key}: give exactly one of dirichlet, neumann and robin; it has {len(kinds)}.")
        kind, place = kinds[0], facets.place(f"{key}.where", entry["where"])
        if kind == "dirichlet":
            terms.append(Dirichlet(place, to_datum(entry[kind], f"{key}.{kind}", inputs.formulas), inputs.zero))
            inputs.fixed |= place.mask
        else:
            terms.append(_NATURAL[kind](entry[kind], f"{key}.{kind}", place, inputs))
        twice = place.mask & (owner > 0)
        fault = (
            f"already has the condition boundary[{owner[twice][:1].sum()}]. A facet takes one; narrow one of the two."
        )
        facets.refuse(twice, f"{key}.where", fault)
        owner[place.mask] = number
    unnamed = facets.select.eligible & (owner == 0)
    for key, heated in inputs.heated.items():
        fault = "has a Dirichlet condition, so a flux there has no effect. Give it a Neumann or Robin one, or none."
        facets.refuse(heated & inputs.fixed, key, fault)
        unnamed &= ~heated
    inputs.fixed |= unnamed
    return [Dirichlet(facets.derived(unnamed), inputs.zero, inputs.zero), *terms]
