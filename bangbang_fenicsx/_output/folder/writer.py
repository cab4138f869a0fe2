"""Write a run's levels into a result folder, so that it is whole at every moment."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._adapt.level import Solution
from ..._base.errors import InputError
from ..._base.memory import hand_back
from ..._base.parallel import Comm, on_root
from ..._problem.model import Model
from . import grids, names
from .atomic import writing
from .checkpoint import write_checkpoint
from .hdf5 import read_shapes
from .records import FORMAT_VERSION, write_records
from .switching_sets import exact_switching_grid, switching_grid
from .xdmf import write_grid, write_series

_NEW = ("estimate_control", "estimate_state", "estimate_objective")
"""The columns that a level of format 1 lacks."""


def summarise(solution: Solution, status: str | None = None, message: str | None = None) -> dict[str, Any]:
    """The content of summary.json. Its numbers are always those of the last certified level."""
    return {
        "format_version": solution.stored_as or FORMAT_VERSION,
        "status": status or ("converged" if solution.stop_reason else "unfinished"),
        "stop_reason": message or solution.stop_reason,
        **{name: value for name, value in solution.history[-1].items() if solution.stored_as != 1 or name not in _NEW},
        **solution.facts,
        **{key: copy(value) for key, value in solution.run.items() if key not in ("resume", "drawing")},
    }


def refuse_existing(comm: Comm, folder: Path, cure: str, also: Sequence[str] = ()) -> None:
    """Those files count `also`."""
    if on_root(comm, lambda: names.holds_result(folder) or any((folder / each).exists() for each in also)):
        raise InputError(f"{folder}: it already holds a result. {cure}")


class FolderWriter:
    """All methods are collective. The caller holds the folder's lock."""

    def __init__(self, comm: Comm, folder: Path, model: Model | None, keep: bool, save_levels: bool = False) -> None:
        """With `keep`, the levels in the folder are those that this run continues."""
        self.comm, self.folder, self._keep, self._save_levels = comm, folder, keep, save_levels
        self._save_levels |= keep and on_root(comm, (folder / names.LEVELS).is_dir)
        self._model, self._is_cleared = model, False

    def save_level(self, solution: Solution) -> None:
        # Only now, with something to replace it, is an earlier result given up.
        if not self._is_cleared:
            on_root(self.comm, lambda: names.remove_own_files(self.folder, derived_only=self._keep))
            self._is_cleared = True
            if self._model and self._model.exact and solution.certificate and solution.run["options"]["errors"]:
                exact = exact_switching_grid(self._model, self._model.exact.adjoint)
                write_grid(self.comm, self.folder / "exact_switching_set.xdmf", exact)
        if self._save_levels:
            on_root(self.comm, self._make_levels_folder)
            grids.solution_grid(solution).write_data(
                self.comm, self.folder / names.level_file(solution.history[-1].level)
            )
        write_checkpoint(self.folder, solution)
        if self._save_levels:
            on_root(self.comm, lambda: self._index_levels(len(solution.history), solution.space.dim))
        self.save_records(solution, "unfinished")

    def finish(self, solution: Solution, status: str | None = None, message: str | None = None) -> None:
        """Write the files for ParaView, and last of all the status."""
        hand_back()
        write_grid(self.comm, self.folder / "solution.xdmf", grids.solution_grid(solution))
        write_grid(self.comm, self.folder / "control.xdmf", grids.control_grid(solution.control))
        write_grid(self.comm, self.folder / "switching_set.xdmf", switching_grid(solution.control))
        extras = {
            "boundary_control": grids.boundary_control_grid(solution.control),
            "surface": grids.surface_grid(solution),
            "sensors": grids.sensors_grid(solution),
        }
        for name, grid in extras.items():
            if grid:
                write_grid(self.comm, self.folder / f"{name}.xdmf", grid)
        if solution.course:
            from .timelines import write_states

            write_states(self.folder, solution, solution.course)
        self.save_records(solution, status, message)

    def save_records(self, solution: Solution, status: str | None, message: str | None = None) -> None:
        solution = replace(solution, stored_as=None)
        if course := solution.course:
            from .timelines import write_tables

            on_root(self.comm, lambda: write_tables(self.folder, course))
        on_root(
            self.comm,
            lambda: write_records(self.folder, solution.history, summarise(solution, status, message)),
        )

    def _make_levels_folder(self) -> None:
        with writing(self.folder / names.LEVELS):
            (self.folder / names.LEVELS).mkdir(exist_ok=True)

    def _index_levels(self, count: int, dim: int) -> None:
        files = {level: names.level_file(level) for level in range(count)}
        steps = [
            (level, name, read_shapes(self.folder / name))
            for level, name in files.items()
            if (self.folder / name).exists()
        ]
        write_series(self.folder / "levels.xdmf", dim, steps)
