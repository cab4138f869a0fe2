"""zones.toml: a problem once more, with each zone of its layout as a uniform control."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..._base.parallel import on_root, warn
from ..._data.drawings.drawing import Drawing
from ..._mesh.labelled import LabelledMesh
from ..._problem.controls.drawn import ELSEWHERE
from ..._problem.problem import Problem
from ..._problem.reading.inputs import PLACE_KEYS
from .atomic import write_file, writing
from .gmsh import as_gmsh
from .names import DRAWING, ZONES, ZONES_MESH

_HEADING = "# Each zone of the layout is a uniform control here. Its `value` is the layout's setting.\n\n"


class _NoText(Exception):
    """A datum was given as a Python object."""


def write_zones(
    folder: Path, problem: Problem, drawing: Drawing, ends: Sequence[Sequence[float]], tagged: LabelledMesh | None
) -> None:
    """`ends` are the bounds of each zone. A `tagged` mesh has the zones as its tags. Collective."""
    mesh, keys, text = tagged or problem._tagged_mesh, problem._mesh_keys, None
    if tagged or "shape" not in keys:
        keys = {"file": ZONES_MESH, "axisymmetric": mesh.is_axisymmetric or None, "thickness": keys["thickness"]}
    meshed = as_gmsh(mesh) if "file" in keys else None
    sections = {"mesh": keys, **problem._sections, "control": _controls(problem, drawing, ends), "solve": {"degree": 2}}
    try:
        if sections.pop("exact"):
            raise _NoText("its data follow from [exact]")
        text = _HEADING + tomli_w.dumps(
            {name: plain for name, each in sections.items() if (plain := _plain(each, folder))}
        )
    except _NoText as reason:
        warn(mesh.comm, f"There is no {ZONES}, since the problem cannot be written down with zones: {reason}.")

    def write() -> None:
        for name, content in ((ZONES_MESH, meshed), (ZONES, text)):
            with writing(folder / name):
                write_file(folder / name, content) if content else (folder / name).unlink(missing_ok=True)

    on_root(mesh.comm, write)


def _controls(problem: Problem, drawing: Drawing, ends: Sequence[Sequence[float]]) -> list[dict[str, Any]]:
    stated, result = problem._sections["control"], []
    for part, table in zip(problem._model.controls, stated if isinstance(stated, list) else [stated], strict=True):
        if part.name != drawing.control:
            result.append({**table, "name": part.name, "value": drawing.others.get(part.name, table.get("value"))})
            continue
        values = {each.name: each.value for each in drawing.zones} | (
            {ELSEWHERE: drawing.elsewhere} if drawing.elsewhere else {}
        )
        for (name, value), (lower, upper) in zip(values.items(), ends, strict=False):
            place = {key: table[key] for key in PLACE_KEYS if key in table} | {
                "drawing": {"file": DRAWING, "zone": name}
            }
            place = place if drawing.chart else {part.place.word: name}
            if part.bounds.vary_in_time:
                lower, upper = table["lower"], table["upper"]
            result.append({"name": name, **place, "uniform": True, "lower": lower, "upper": upper, "value": value})
    return result


def _plain(value: Any, folder: Path) -> Any:
    """As TOML can hold it. Paths start from the folder."""
    if isinstance(value, Mapping):
        return {
            str(key): _plain(Path(each) if _is_path(key, each) else each, folder)
            for key, each in value.items()
            if each is not None
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each, folder) for each in value]
    if isinstance(value, os.PathLike):
        return os.path.relpath(Path(value).resolve(), folder.resolve())
    if value is None or isinstance(value, str | int | float):
        return value
    raise _NoText("it has data that were given as Python functions")


def _is_path(key: object, value: object) -> bool:
    """In Python, a file may be named by a string."""
    if not isinstance(value, str) or value in (DRAWING, ZONES_MESH):
        return False
    return key in ("file", "sensors") or ("." in value and os.path.isfile(value))  # noqa: PTH113
