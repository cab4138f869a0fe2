"""The controls that a simulation takes from outside its problem."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.arrays import Floats, Ints, chunks, row_range
from .._base.errors import InputError
from .._base.parallel import on_root
from .._cutting.cells import CellControl, Part
from .._cutting.lattice import lattice_for
from .._data.soup import Soup
from .._fem.control import Control
from .._mesh.patch import Patch
from .._output.folder import checkpoint
from .._problem.model import Model
from .._problem.tasks import Design, DesignedControl
from .result import Result, drawn_control

_SMOOTH_DIVISIONS = 4
"""The lattice on which a quadratic control is taken as affine. It keeps the moments, so few divisions do."""
_CONSTANT = 1e-12
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls")


def read_design(
    model: Model, source: "str | os.PathLike[str] | Result", name: str | None, mm_per_unit: float | str | None
) -> Design:
    """From a result, its folder, a drawing or a schedule. Collective."""
    comm = model.mesh.comm
    if isinstance(source, Result):
        solution = source._solution
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"design: give a result folder, a drawing, or a Result; found {source!r:.60}.")
    elif (path := folder_of(Path(source))).suffix.casefold() in (".json", ".dxf") and not on_root(comm, path.is_dir):
        from .drawn_designs import read_drawn_design

        return read_drawn_design(model, path, name, mm_per_unit)
    elif path.suffix.casefold() in _TABLES and not on_root(comm, path.is_dir):
        from .schedules import read_schedule

        return read_schedule(model, path)
    else:
        solution = checkpoint.read_checkpoint(comm, path)
    if solution.space.dim != model.mesh.dim:
        raise InputError(
            f"design: it is {solution.space.dim}D, and the problem {model.mesh.dim}D. Name a result of this part."
        )
    design = design_of(solution.control)
    if (course := solution.course) and course.schedule:
        from .schedules import scheduled

        return {**design, **scheduled(model, course.schedule_times, course.schedule, "design")}
    if drawn := drawn_control(solution):
        design[drawn[0]] = replace(design[drawn[0]], values=drawn[1])
    return design


def folder_of(path: Path) -> Path:
    """A file of a result stands for its folder."""
    return path.parent if path.name in (checkpoint.NAME, "summary.json", "report.html") else path


def design_of(control: Control) -> dict[str, DesignedControl]:
    comm, design = control.space.comm, {}
    for (actuator, cells), integral in zip(control.parts, control.integrals.tolist(), strict=True):
        patch = actuator.support.patch
        rows = np.flatnonzero(patch.is_first_side)
        corners, values = (np.concatenate(comm.allgather(each)) for each in _pieces(patch[rows], cells.on(rows)))
        site = "facets" if patch.on_facets else "faces" if patch.locus.is_face else "cells"
        setting = cells.law.lower if actuator.kind == "uniform" else None
        design[actuator.name] = DesignedControl(Soup(corners, values), site, integral, setting)
    return design


def _pieces(patch: Patch, cells: CellControl) -> tuple[Floats, Floats]:
    """The simplices on which the control is affine and not zero, and its values at their corners."""
    lattice, projection = cells.lattice, cells.projection()
    low, high = row_range(projection)
    is_crossed = cells.parts == Part.CROSSED
    is_affine = ~is_crossed & ((lattice.degree == 1) | (high - low <= _CONSTANT * np.abs(high)))
    smooth = replace(
        cells, lattice=lattice_for(patch.dim, lattice.degree, _SMOOTH_DIVISIONS if lattice.degree > 1 else 1)
    )
    found = [(patch.corners(np.flatnonzero(is_affine)), projection[is_affine, : patch.dim + 1])]
    for control, chosen in ((cells, is_crossed), (smooth, ~is_crossed & ~is_affine)):
        rows = np.flatnonzero(chosen)
        found += [
            _cut(patch, control, rows[part]) for part in chunks(len(rows), control.lattice.size * (patch.dim + 1))
        ]
    corners, values = map(np.concatenate, zip(*found, strict=True))
    return corners[values.any(axis=1)], values[values.any(axis=1)]


def _cut(patch: Patch, cells: CellControl, rows: Ints) -> tuple[Floats, Floats]:
    partition = cells.on(rows).partition()
    solid = partition.pieces.weight > _CONSTANT
    owner, simplex = np.divmod(partition.pieces.parent[solid], cells.lattice.size)
    corners = partition.pieces.corners[solid] @ cells.lattice.corners[simplex] @ patch.corners(rows[owner])
    return corners, partition.control[solid]
