"""The controls in a checkpoint: a record for each, and the datasets that say where each acts."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._cutting.lattice import lattice_for
from ..._cutting.law import ControlLaw
from ..._data.piecewise import Place
from ..._data.projection import Projection
from ..._fem.control import Control, Controls, Profile
from ..._fem.space import Space
from ..._fem.support import Support
from ..._mesh.patch import Locus
from ..._problem.controls.reading import ACTUATORS

DATASETS = ("lower", "upper", "profile")
"""What a control may have on each of its simplices. Its number follows the name."""


def pack_controls(control: Control) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The entries of the record, and this rank's rows of the datasets. Collective."""
    records, arrays, mesh = [], {}, control.space.mesh
    for number, each in enumerate(control.controls.actuators):
        patch = each.support.patch
        records.append({
            "name": each.name,
            "kind": each.kind,
            "on_facets": patch.on_facets,
            "locus": patch.locus.value,
            "unit_total": each.unit_total,
            "regions": sorted(set().union(*mesh.comm.allgather(np.flatnonzero(np.bincount(patch.labels)).tolist()))),
            "divisions": each.lattice.divisions,
            "law": {name: repr(value) for name, value in asdict(each.law).items()},  # JSON has no infinity
        })  # fmt: skip
        profile = each.profile.projection.coefficients if each.profile else None
        for name, rows in zip(DATASETS, (*each.bounds, profile), strict=True):
            if rows is not None:
                arrays[f"{name}_{number}"] = np.zeros((mesh.size, *(mesh.dim + 1,) * patch.on_facets, rows.shape[1]))
                arrays[f"{name}_{number}"][_index(patch.cells, patch.facets)] = rows
    return {"controls": records, "weight": control.weight, "settings": control.settings.tolist()}, arrays


def unpack_controls(
    space: Space, record: Mapping[str, Any], arrays: Mapping[str, Floats], switching: Floats
) -> Control:
    """`arrays` have a row for each owned cell."""
    actuators, mesh = [], space.mesh
    count = 1 + max(mesh.cell_labels.max(initial=0), mesh.facet_labels.max(initial=0))
    for number, each in enumerate(record["controls"]):
        labels, locus = np.isin(np.arange(count), each["regions"]), Locus(each.get("locus", "body"))
        patch = Place(each["on_facets"], np.empty(0, bool), labels, locus).patch(mesh)
        stored = (arrays.get(f"{name}_{number}") for name in DATASETS)
        lower, upper, shape = (None if rows is None else rows[_index(patch.cells, patch.facets)] for rows in stored)
        law = ControlLaw(**{name: float(value) for name, value in each["law"].items()})
        lattice = lattice_for(patch.dim, space.degree, each["divisions"])
        profile = None if shape is None else Profile(Projection(shape, np.zeros(len(shape))))
        actuator = ACTUATORS[each["kind"]](each["name"], Support(space, patch), lattice, law, (lower, upper))
        actuators.append(replace(actuator, profile=profile, unit_total=each.get("unit_total")))
    return Control(Controls(space, tuple(actuators)), switching, record["weight"], np.array(record["settings"], float))


def _index(cells: Ints, facets: Ints | None) -> tuple[Ints, ...]:
    return (cells,) if facets is None else (cells, facets)
