"""A solved level, as users see it."""

import math
import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import numpy.typing as npt

from .._adapt.history import Row
from .._adapt.level import Solution
from .._base.arrays import Floats
from .._base.errors import InputError, suggest
from .._base.parallel import Comm, collectively, end_all_ranks_on_error, on_root, on_root_at_leisure
from .._cutting.law import ControlLaw
from .._fem.points import control_at
from .._output.folder import checkpoint
from .._output.folder.lock import locked
from .._output.folder.names import GRIDS
from .._output.folder.records import HISTORY, SUMMARY
from .._output.folder.writer import FolderWriter, refuse_existing, summarise
from .._problem.model import Model


class Result:
    """The solution on one mesh, and the history up to it. `solve`, `simulate` and `load_result` make these.

    Attributes:
        state: The state, a `dolfinx.fem.Function`. Of a problem in time, that at the end.
        adjoint: The adjoint, on the same space. In a simulation it is zero.
    """

    def __init__(self, solution: Solution, model: Model | None = None) -> None:
        self._solution, self._model, self._comm = solution, model, solution.space.comm
        self.state: dolfinx.fem.Function = solution.space.function(solution.state, "state")
        self.adjoint: dolfinx.fem.Function = solution.space.function(solution.adjoint, "adjoint")

    def __repr__(self) -> str:
        return (
            f"<Result of level {self.level}: {self.ndofs:,} Ndofs, objective {self.objective:.10g}, gap {self.gap:.1e}>"
        )

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        return self._solution.space.mesh.mesh

    @property
    def history(self) -> list[Row]:
        """A row for each level so far. The columns of history.csv are its attributes, and its keys."""
        return list(self._solution.history)

    @property
    def level(self) -> int:
        return self._solution.history[-1].level

    @property
    def ndofs(self) -> int:
        return self._solution.history[-1].ndofs

    @property
    def objective(self) -> float:
        """NaN for a simulation without a target."""
        return math.nan if (value := self._solution.history[-1].objective) is None else value

    @property
    def gap(self) -> float:
        """A bound on how far the objective is above the optimum on this mesh: if nonlinear, that of the tangent.

        NaN for a simulation.
        """
        return math.nan if (value := self._solution.history[-1].gap) is None else value

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return summarise(self._solution)

    @property
    def schedule(self) -> dict[str, Floats] | None:
        """The columns of schedule.csv, for a problem in time."""
        if (course := self._solution.course) is None:
            return None
        return {"time": np.array(course.schedule_times)} | {
            name: np.array(each) for name, each in course.settings.items()
        }

    @property
    def course(self) -> dict[str, Floats] | None:
        """Those of course.csv. An empty cell is NaN."""
        course = self._solution.course
        return course.columns if course else None

    @cached_property
    def indicator(self) -> dolfinx.fem.Function:
        """The error indicator E_T, in DG0. Its first use is collective."""
        values = self._solution.indicators.combined(self._solution.run["options"]["beta"])
        return self._solution.space.cell_functions(0, values[:, None])

    def control(self, points: npt.ArrayLike, name: str | None = None) -> Floats:
        """The exact control at an (n, d) array of points, and NaN at those outside the mesh.

        Collective. The ranks may ask for the same points or for different ones, anywhere in the mesh.
        `name` picks one of several controls. Without it, they are added up.
        """
        dim = self._solution.space.dim
        with collectively(self._comm):
            try:
                array = np.atleast_2d(np.asarray(points, dtype=np.float64)) if np.size(points) else np.empty((0, dim))
            except (TypeError, ValueError):
                array = np.empty(0)
            if array.ndim != 2 or array.shape[1] not in (dim, 3) or not np.isfinite(array).all():
                raise InputError(f"points: give finite coordinates in an array of shape (n, {dim}).")
        everything = self._solution.control.parts
        parts, names = (
            [each for each in everything if name in (None, each[0].name)],
            [each[0].name for each in everything],
        )
        if not parts and name is not None:
            raise InputError(f"name: there is no control {name!r}. {suggest(name, names)}")
        if len({(each.support.patch.dim, each.support.patch.locus.is_face) for each, _ in parts}) > 1:
            raise InputError(f"name: controls in cells and on facets do not add up. {suggest('', names)}")
        mesh, array = self._solution.space.mesh, array[:, :dim]
        if (drawn := drawn_control(self._solution)) is None:
            return control_at(mesh, parts, array)
        result = control_at(mesh, [each for each in parts if each[0].name != drawn[0]], array)
        for actuator, cells in (each for each in parts if each[0].name == drawn[0]):
            everywhere = replace(cells, law=ControlLaw(1.0, 1.0), bounds=(None, None))
            result = result + drawn[1].at(array) * control_at(mesh, [(actuator, everywhere)], array)
        return result

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = True) -> None:
        """Write a result folder, as the command does. Collective."""
        folder = Path(folder)
        with locked(self._comm, folder):
            if not overwrite:
                refuse_existing(self._comm, folder, "Pass overwrite=True to replace it, or choose another folder.")
            writer = FolderWriter(self._comm, folder, self._model, keep=False)
            writer.save_level(self._solution)
            writer.finish(self._solution)
            if record := self._solution.run.get("drawing"):
                on_root(self._comm, lambda: _write_drawing(folder, record))
            if report:
                write_report(self._comm, folder)

    def plot(self, views: str | Sequence[str] = ("control", "state", "adjoint", "mesh"), *, axes: Any = None) -> Any:
        """Draw into a new Matplotlib figure, or into the given axes, one for each view. Collective.

        The views are "control", "boundary_control", "state", "deviation", "adjoint", "mesh", "switching_set",
        "conditions", "along" (a slender part), "convergence" and "effectivity"; and of a 3D part also "materials",
        "control_plan" and "boundary_control_plan"; of a layout, "layout" and "zone_count"; and with
        [time], "schedule", "course" and "snapshots".
        Returns the figure on rank 0, and None on the others.
        """
        comm, figure = self._comm, None
        shares_temp = len(set(comm.allgather(MPI.Get_processor_name()))) == 1
        with ExitStack() as cleanup:
            scratch = on_root(
                comm,
                lambda: cleanup.enter_context(tempfile.TemporaryDirectory(dir=None if shares_temp else ".")),
            )
            self.save(scratch, report=False)
            with collectively(comm):
                if comm.rank == 0:
                    from .._output.report.overview import draw_overview

                    figure = draw_overview(Path(scratch), [views] if isinstance(views, str) else list(views), axes)
        return figure


def drawn_control(solution: Solution) -> tuple[str, Any] | None:
    """Of a layout: the name of its control, and the `Stencil` that has its sharp edges."""
    if not (record := solution.run.get("drawing", {})).get("chart"):
        return None
    from .._data.drawings.drawing import Drawing

    return record["control"], Drawing.of(record).stencil()


def _write_drawing(folder: Path, record: dict[str, Any]) -> None:
    from .._data.drawings.drawing import Drawing
    from .._output.folder.drawings import write_drawing

    write_drawing(folder, Drawing.of(record))


def load_result(folder: str | os.PathLike[str], comm: Comm = MPI.COMM_WORLD) -> Result:
    """The last finished level in a result folder, on any number of ranks. Collective."""
    end_all_ranks_on_error()
    return Result(checkpoint.read_checkpoint(comm, Path(folder)))


def write_report(comm: Comm, folder: Path) -> None:
    def write() -> None:
        from .._output.report.page import write_page

        write_page(folder)

    on_root_at_leisure(comm, write)


def remake_report(folder: Path, comm: Comm = MPI.COMM_WORLD) -> None:
    """Make the report of a saved run. One that was killed first gets its files for ParaView."""
    if not on_root(comm, lambda: any((folder / name).is_file() for name in (checkpoint.NAME, SUMMARY))):
        raise InputError(f"{folder}: there is no saved run here. Name the folder that a run wrote.")
    with locked(comm, folder):
        names = [SUMMARY, HISTORY, *(f"{grid}.{ending}" for grid in GRIDS for ending in ("xdmf", "h5"))]
        if not on_root(comm, lambda: all((folder / name).is_file() for name in names)):
            FolderWriter(comm, folder, None, keep=True).finish(checkpoint.read_checkpoint(comm, folder))
        write_report(comm, folder)
