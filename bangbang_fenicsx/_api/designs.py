"""The controls that a simulation takes from outside its problem."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.arrays import Floats, Ints, chunks, row_range
from .._base.errors import InputError
from .._base.parallel import Comm, on_root
from .._cutting.cells import CellControl, Part
from .._cutting.lattice import lattice_for
from .._data.soup import Soup
from .._fem.control import Control
from .._mesh.patch import Patch
from .._output.folder import checkpoint
from .._problem.tasks import Design, DesignedControl
from .result import Result

_SMOOTH_DIVISIONS = 4
"""The lattice on which a quadratic control is taken as affine. It keeps the moments, so few divisions do."""
_CONSTANT = 1e-12


def read_design(comm: Comm, source: "str | os.PathLike[str] | Result", dim: int) -> Design:
    """From a result, or its folder. Collective."""
    if isinstance(source, Result):
        control = source._solution.control
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"design: give a result folder, or a Result; found {source!r:.60}.")
    else:
        control = checkpoint.read_checkpoint(comm, on_root(comm, lambda: folder_of(Path(source)))).control
    if control.space.dim != dim:
        raise InputError(f"design: it is {control.space.dim}D, and the problem {dim}D. Name a result of this part.")
    return _of_control(control)


def folder_of(path: Path) -> Path:
    """A file of a result stands for its folder."""
    return path.parent if path.name in (checkpoint.NAME, "summary.json", "report.html") else path


def _of_control(control: Control) -> Design:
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
