"""One file that holds a finished level whole, with its history. docs/checkpoint.md describes the format."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._adapt.history import Row
from ..._adapt.indicators.residual import Indicators
from ..._adapt.level import Certificate, Solution
from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError
from ..._base.hdf5 import open_hdf5
from ..._base.parallel import Comm, Lookup, collectively, offsets
from ..._fem.space import Space
from ..._mesh.curves import Curves
from ..._mesh.labelled import LabelledMesh, distribute, origins
from ..._mesh.patch import Patch
from .hdf5 import checksums, first_mismatch, read_share, write_arrays
from .records import FORMAT_VERSION, check_version
from .stored_controls import DATASETS, pack_controls, unpack_controls

if TYPE_CHECKING:
    from ..._time.course import Course

NAME = "checkpoint.h5"
_NODAL = ("state", "switching")
_CELLWISE = ("region", "boundary", "indicator_state", "indicator_adjoint")


def write_checkpoint(folder: Path, solution: Solution) -> None:
    space, mesh = solution.space, solution.space.mesh
    indicators, certificate = solution.indicators, solution.certificate
    controls, arrays = pack_controls(solution.control)
    record = {
        "format_version": FORMAT_VERSION,
        "degree": space.degree,
        "curve_degree": mesh.curves.degree if mesh.curves else 1,
        "axisymmetric": mesh.is_axisymmetric,
        "cuts": sorted(mesh.cuts),
        "adjoint_norm": "maximum" if indicators.measures is None else "L2",
        **controls,
        **({"price": certificate.budget_multiplier, "barrier": certificate.barrier} if certificate else {}),
        "history": [dict(row) for row in solution.history],
        "facts": solution.facts,
        "run": solution.run,
        "stop_reason": solution.stop_reason,
    }
    if course := solution.course:
        record["course"] = {key: value for key, value in vars(course).items() if key != "frames"}
        arrays["frames"] = course.frames
    nodal = (solution.state, solution.control.switching)
    cellwise = (mesh.cell_labels, mesh.facet_labels, indicators.state, indicators.adjoint)
    arrays |= {
        "record": np.frombuffer(json.dumps(record).encode() if space.comm.rank == 0 else b"", np.uint8),
        "points": space.points,
        "cells": space.global_dofs(space.cell_dofs),
        **dict(zip(_NODAL + _CELLWISE, nodal + cellwise, strict=True)),
    }
    if solution.deviation is not None:
        arrays["deviation"] = solution.deviation
    if mesh.thickness is not None:
        arrays["thickness"] = mesh.thickness
    if mesh.cuts:
        arrays["vertices"] = _joined_vertices(space)
    if certificate:
        arrays |= {"adjoint": certificate.adjoint, "dual": certificate.trial_state}
        arrays |= {"pull": certificate.limit_load} if solution.has_limits else {}
    if curves := mesh.curves:
        arrays |= {"curved": (curves.rows(mesh.size) >= 0).astype(np.uint8), "shifts": curves.shifts}
    write_arrays(space.comm, folder / NAME, arrays | {"checksums": checksums(arrays)})


def _joined_vertices(space: Space) -> Ints:
    """Each cell's vertices, where one of a cut's nodes stands for all at its place. Collective."""
    joined = Space(replace(space.mesh, cuts=frozenset()), 1)
    return joined.on_cells(space.global_dofs(space.cell_dofs[joined.holders()]).astype(float)).astype(np.int64)


def read_checkpoint(comm: Comm, folder: Path) -> Solution:
    """Load the level on any number of ranks. Collective."""
    with collectively(comm):
        record, share = _read(comm, folder / NAME)
    if record["format_version"] == 1:
        record = _migrated(comm, record, share)
    mesh = _mesh(comm, record, share)
    by_cell = Lookup(comm, len(share["cells"]), origins(mesh.mesh))
    space = Space(
        replace(mesh, thickness=by_cell(share["thickness"]) if "thickness" in share else None), record["degree"]
    )
    # DOLFINx keeps each cell's own order of vertices, so a node has the same place in it as when it was saved.
    by_node = Lookup(comm, len(share["points"]), by_cell(share["cells"])[space.holders()])
    state, switching = (by_node(share[name]) for name in _NODAL)
    certificate = None
    if "price" in record:
        limits = by_node(share["pull"]) if "pull" in share else np.zeros(space.size)
        vectors = by_node(share["dual"]), by_node(share["adjoint"])
        certificate = Certificate(*vectors, record["price"], limits, record["barrier"])
    rows = {name: by_cell(share[name]) for name in sorted(share) if name.startswith(DATASETS)}
    measures = Patch.whole(space.mesh).measures if record["adjoint_norm"] == "L2" else None
    return Solution(
        state=state,
        certificate=certificate,
        deviation=by_node(share["deviation"]) if "deviation" in share else None,
        control=unpack_controls(space, record, rows, switching),
        indicators=Indicators(by_cell(share["indicator_state"]), by_cell(share["indicator_adjoint"]), measures),
        history=tuple(Row(**row) for row in record["history"]),
        facts=record["facts"],
        run=record["run"],
        stop_reason=record["stop_reason"],
        course=_course(record["course"], by_node(share["frames"])) if "course" in record else None,
        stored_as=record["format_version"],
    )


def read_course(folder: Path) -> "Course":
    """On one rank, and without its frames."""
    with open_hdf5(folder / NAME) as heavy:
        return _course(json.loads(heavy["record"][()].tobytes())["course"], np.empty((0, 0)))


def _course(record: dict[str, Any], frames: Floats) -> "Course":
    from ..._time.course import Course

    return Course(frames=frames, **record)


def _migrated(comm: Comm, record: dict[str, Any], share: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has one control in cells, whose law includes the weight of the proximal steps."""
    tikhonov = record["run"]["resume"]["fingerprint"]["objective.tikhonov"]
    regions = set().union(*comm.allgather(np.unique(share["region"][share["controlled"] > 0]).tolist()))
    control = {"name": "control", "kind": "pointwise", "on_facets": False, "regions": sorted(regions)}
    control |= {"divisions": record["divisions"], "law": record["law"] | {"tikhonov": tikhonov}}
    weight = float(record["law"]["tikhonov"]) - float(tikhonov)
    return record | {
        "controls": [control],
        "weight": weight,
        "settings": [],
        "price": 0.0,
        "barrier": 0.0,
        "adjoint_norm": "maximum",
    }


def _mesh(comm: Comm, record: dict[str, Any], share: dict[str, Any]) -> LabelledMesh:
    dim, curves = share["points"].shape[1], None
    if "curved" in share:
        cells = np.flatnonzero(share["curved"])
        rows = offsets(comm, len(cells))[comm.rank] + np.arange(len(cells))
        curves = Curves(record["curve_degree"], cells, Lookup(comm, len(share["shifts"]), rows)(share["shifts"]))
    vertices = share.get("vertices", share["cells"][:, : dim + 1])
    mesh = distribute(comm, share["points"], vertices, share["region"], share["boundary"], curves)
    return replace(mesh, is_axisymmetric=record.get("axisymmetric", False), cuts=frozenset(record.get("cuts", ())))


def _read(comm: Comm, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    if not path.is_file():
        raise InputError(f"{path.parent}: there is no saved run here (no {NAME}). Name the folder that a run wrote.")
    try:
        with open_hdf5(path) as heavy:
            record = json.loads(heavy["record"][()].tobytes())
            check_version(record, path)
            names = [name for name in heavy if name != "checksums"]
            if "checksums" in heavy and (name := first_mismatch(comm, heavy, heavy["checksums"][()], names)):
                raise ValueError(f"its dataset {name!r} fails its checksum")
            return record, {
                name: read_share(comm, heavy[name]) for name in {*names, "points", "cells", *_NODAL, *_CELLWISE}
            }
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: it cannot be read. Check its permissions.") from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: it is damaged ({error!s:.100}). Restore it, or start again with --overwrite."
        ) from error
