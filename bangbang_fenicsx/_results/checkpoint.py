"""One file that holds a finished level whole, with its history. docs/output.md describes the format."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._adaptivity.indicators import Indicators
from .._adaptivity.level import Solution
from .._control.lattice import lattice_for
from .._control.law import ControlLaw
from .._discrete.control import Actuator, Control, Controls
from .._discrete.space import Space
from .._discrete.support import Support
from .._errors import InputError
from .._hdf5 import open_hdf5
from .._history import Row
from .._mesh.curves import Curves
from .._mesh.labelled import distribute, origins
from .._mesh.patch import Patch
from .._parallel import Comm, Lookup, collectively, offsets
from .hdf5 import checksums, first_mismatch, read_share, write_arrays
from .records import FORMAT_VERSION, check_version

NAME = "checkpoint.h5"
_NODAL = ("state", "adjoint", "dual", "switching")
_CELLWISE = ("region", "boundary", "controlled", "indicator_state", "indicator_adjoint")


def write_checkpoint(folder: Path, solution: Solution) -> None:
    space, control = solution.space, solution.control
    ((actuator, own),) = control.parts
    record = {
        "format_version": FORMAT_VERSION,
        "degree": space.degree,
        "divisions": actuator.lattice.divisions,
        "curve_degree": space.mesh.curves.degree if space.mesh.curves else 1,
        "law": {name: repr(value) for name, value in asdict(own.law).items()},  # JSON has no infinity
        "history": [dict(row) for row in solution.history],
        "facts": solution.facts,
        "run": solution.run,
        "stop_reason": solution.stop_reason,
    }
    nodal = (solution.state, solution.adjoint, solution.dual, control.switching)
    cellwise = (
        space.mesh.cell_labels,
        space.mesh.facet_labels,
        np.isin(np.arange(space.mesh.size), actuator.support.patch.cells).astype(np.uint8),
        solution.indicators.state,
        solution.indicators.adjoint,
    )
    arrays: dict[str, Any] = {
        "record": np.frombuffer(json.dumps(record).encode() if space.comm.rank == 0 else b"", np.uint8),
        "points": space.points,
        "cells": space.global_dofs(space.cell_dofs),
        **dict(zip(_NODAL + _CELLWISE, nodal + cellwise, strict=True)),
    }
    if solution.deviation is not None:
        arrays["deviation"] = solution.deviation
    if curves := space.mesh.curves:
        is_curved = (curves.rows(space.mesh.size) >= 0).astype(np.uint8)
        arrays |= {"curved": is_curved, "shifts": curves.shifts}
    write_arrays(space.comm, folder / NAME, arrays | {"checksums": checksums(arrays)})


def read_checkpoint(comm: Comm, folder: Path) -> Solution:
    """Load the level on any number of ranks. Collective."""
    with collectively(comm):
        record, share = _read(comm, folder / NAME)
    dim = share["points"].shape[1]
    curves = None
    if "curved" in share:
        cells = np.flatnonzero(share["curved"])
        rows = offsets(comm, len(cells))[comm.rank] + np.arange(len(cells))
        curves = Curves(record["curve_degree"], cells, Lookup(comm, len(share["shifts"]), rows)(share["shifts"]))
    mesh = distribute(comm, share["points"], share["cells"][:, : dim + 1], share["region"], share["boundary"], curves)
    space = Space(mesh, record["degree"])
    by_cell = Lookup(comm, len(share["cells"]), origins(mesh.mesh))
    # DOLFINx keeps each cell's own order of vertices, so a node has the same place in it as when it was saved.
    by_node = Lookup(comm, len(share["points"]), by_cell(share["cells"])[space.holders()])
    state, adjoint, dual, switching = (by_node(share[name]) for name in _NODAL)
    support = Support(space, Patch.whole(mesh)[by_cell(share["controlled"]) > 0])
    law = ControlLaw(**{name: float(value) for name, value in record["law"].items()})
    weight = law.tikhonov - float(record["run"]["resume"]["fingerprint"]["objective.tikhonov"])
    actuator = Actuator("control", support, lattice_for(dim, space.degree, record["divisions"]), law.smoothed(-weight))
    return Solution(
        state=state,
        adjoint=adjoint,
        dual=dual,
        deviation=by_node(share["deviation"]) if "deviation" in share else None,
        control=Control(Controls(space, (actuator,)), switching, weight),
        indicators=Indicators(by_cell(share["indicator_state"]), by_cell(share["indicator_adjoint"])),
        history=tuple(Row(**row) for row in record["history"]),
        facts=record["facts"],
        run=record["run"],
        stop_reason=record["stop_reason"],
        stored_as=record["format_version"],
    )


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
