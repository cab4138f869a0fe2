"""What a run records about itself, and whether a saved run may go on with a given problem."""

import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from .._base.errors import InputError
from .._base.options import STOPPING_RULES, Options
from .._base.version import __version__
from .._problem.checking.digests import DERIVED
from .._problem.checking.fingerprint import CURVES, fingerprint
from .._problem.model import Model
from .._problem.problem import Problem

_FREE_OPTIONS = (*STOPPING_RULES, "errors", "estimates")
"""These may change when a run is resumed."""
_FIELD_PLACES = "the fields' coordinates"


def versions() -> dict[str, str]:
    return {
        "bangbang_fenicsx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": "{} {}".format(MPI.get_vendor()[0], ".".join(map(str, MPI.get_vendor()[1]))),
        "numpy": np.__version__,
    }


def describe_run(problem: Problem, model: Model, options: Options, given: Mapping[str, Any]) -> dict[str, Any]:
    def storable(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if not callable(value)}

    return {
        "command": "simulate" if model.is_simulated else "solve",
        "ranks": model.mesh.comm.size,
        "name": problem.name,
        "options": options.record(),
        "problem": problem._statement,
        "units": problem._units,
        "places": {
            key: {"on": each.site, "regions": np.flatnonzero(each.labels).tolist()}
            for key, each in model.places.items()
        },
        "data": list(problem._accounts),
        "versions": versions(),
        "warnings": list(problem._warnings),
        "resume": {
            "fingerprint": fingerprint(model) | {_FIELD_PLACES: problem._field_places},
            "given": storable(given),
            "defaults": storable(problem.options),
        },
    }


def resumed_options(saved: Mapping[str, Any], problem: Problem, given: Mapping[str, Any]) -> dict[str, Any]:
    """The saved run's flags, except where this call or an edit of the problem file says otherwise."""
    edited = {name for name, value in problem.options.items() if saved["resume"]["defaults"].get(name) != value}
    replaced = edited | set(given)
    if replaced & set(STOPPING_RULES):
        replaced |= set(STOPPING_RULES)
    return {name: value for name, value in saved["resume"]["given"].items() if name not in replaced} | dict(given)


def check_unchanged(folder: Path, saved: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    before, after = saved["resume"]["fingerprint"], now["resume"]["fingerprint"]
    changed = [key for key in before | after if _has_changed(key, before, after, saved["problem"])]
    if "mesh" in changed:
        changed = ["mesh"]  # every other digest depends on it
    texts = saved["problem"], now["problem"]
    changes = [_change(key, *texts) for key in changed]
    changes += [
        f"{name} (was {value}, is {now['options'][name]})"
        for name, value in (Options().record() | saved["options"]).items()  # an earlier release had fewer
        if name not in _FREE_OPTIONS and value != now["options"][name]
    ]
    if changes:
        raise InputError(
            f"{folder}: cannot resume, because this has changed since the saved run: {'; '.join(changes)}. "
            "Undo the change, or start again with --overwrite or another --out."
        )


def _has_changed(key: str, before: Mapping[str, str], after: Mapping[str, str], stated: Mapping[str, str]) -> bool:
    """Earlier releases kept no digest of the curves or of the fields' coordinates, but one of each derived datum."""
    if after.get(key) == DERIVED:
        return any(name.startswith(key) for name in stated)
    return before.get(key) != after.get(key) and (key in before or key not in (CURVES, _FIELD_PLACES))


def _change(key: str, before: Mapping[str, str], after: Mapping[str, str]) -> str:
    """Name a changed key, and where its text shows it, the old and the new value."""
    for prefix in (key, "definitions."):
        for name in {**before, **after}:
            if name.startswith(prefix) and before.get(name) != after.get(name):
                values = f"was {before.get(name, 'absent'):.60}, is {after.get(name, 'absent'):.60}"
                return f"{key} ({values})" if name == key else f"{key} ({name} {values})"
    return key
