"""Lay a control out: solve for the free optimum, search for a heater near it, and simulate that as drawn."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from .._adapt.level import Solution
from .._adapt.loop import adapt
from .._base.errors import InputError, Interrupted
from .._base.options import GOALS, STOPPING_RULES, check_options, combine_options
from .._base.parallel import on_root, recorded_warnings, warn
from .._data.drawings.drawing import Drawing
from .._data.soup import Soup
from .._layout.designer import Designer, Found
from .._layout.meshes import quadratic_unknowns, refined_at, with_zones
from .._layout.request import Request, check_request
from .._linalg.petsc_options import repeatable
from .._mesh.labelled import LabelledMesh
from .._output.folder import names
from .._output.folder.drawings import write_drawing
from .._output.folder.lock import locked
from .._output.folder.writer import FolderWriter, refuse_existing
from .._output.folder.zones_file import write_zones
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.tasks import DesignedControl, for_simulation, for_solving, made_steady
from .designs import design_of
from .progress import Printer
from .result import Result
from .resume import describe_run
from .run import Output, check_call, conclude, naming_the_file

_FREE = {"dofs": 25_000, "slack": 0.01}
"""The defaults for the free optimum. It only guides the search, and should be smooth."""
_SEARCH_UNKNOWNS = {"zones": 40_000, "on-off": 90_000}
_MOST_UNKNOWNS = 150_000
"""Of the last simulation, unless the user names a size."""
_ACCURACY = 0.02
"""The share of the objective that its estimated error may be."""
_MISTUNED, _MOST_TRIES = 0.1, 3
"""A layout is tuned to the simulation's mesh if its objective is this share higher there, or it breaks a constraint."""
_SAVING = 10.0
"""During a search, the best layout is saved at most once in so many seconds."""


def layout(
    problem: Problem,
    *,
    zones: int | None = None,
    on_off: bool = False,
    feature: float | None = None,
    control: str | None = None,
    mm_per_unit: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    verbose: bool = False,
    **options: Any,
) -> Result:
    """Find a heater that can be made, and return its simulation. Collective.

    Args:
        zones: At most so many, each with one setting.
        on_off: Instead, a pattern that is at one of its bounds everywhere.
        feature: The least width of a piece or a gap, in the mesh's unit. A pattern needs it.
        control: The name of the one to lay out, if there are several.
        mm_per_unit: The drawings' scale; by default 1000.

    The other keywords are those of `solve_levels`. `dofs` and `levels` limit every mesh, the tolerances hold for the
    simulation of the layout, and the rest for the free optimum.
    """
    output = Output(None if out is None else Path(out), overwrite=overwrite, report=report, verbose=verbose)
    check_call(problem, output)
    wishes = {"zones": zones, "on_off": on_off, "feature": feature, "control": control, "mm_per_unit": mm_per_unit}
    return Result(lay_out(problem, wishes, "", check_options(options), output))


def lay_out(
    problem: Problem,
    wishes: Mapping[str, Any],
    prefix: str,
    given: Mapping[str, Any],
    output: Output,
    poll: Callable[[], None] = lambda: None,
) -> Solution:
    comm, folder = problem._model.mesh.comm, output.folder
    with naming_the_file(problem):
        model = for_solving(made_steady(problem._model))
    request = check_request(model, prefix, **wishes)
    for name in (each for each in ("paper", "control_tolerance") if given.get(each)):
        raise InputError(f"{name}: it applies to `solve`, and not to a layout. Leave it out.")
    with ExitStack() as stack:
        if folder:
            stack.enter_context(locked(comm, folder))
        if folder and not output.overwrite:
            refuse_existing(comm, folder, "Give --overwrite to replace it, or another --out.", also=names.LAYOUT)
        run = _Run(problem, request, given, output, poll)
        with threadpool_limits(1), repeatable(comm), recorded_warnings(run.warnings):
            if wishes["mm_per_unit"] is None and problem._units.get("length", "m") != "m" and request.sheet:
                warn(
                    comm,
                    f"The drawing takes the mesh's unit, {problem._units['length']}, for 1000 mm. If it is not, give "
                    "--mm-per-unit.",
                )
            try:
                last = run.search(model)
            except Interrupted as error:
                if comm.bcast(run.saved > -math.inf):
                    error.add_note(
                        f"The best layout so far is in {folder}. For its figures, simulate it with --design."
                    )
                raise
        writer = FolderWriter(comm, folder, None, keep=False) if folder else None
        if writer:
            writer.save_level(last)
        conclude(last, writer, output, run.printer, run.working)
    return last


class _Run:
    def __init__(
        self, problem: Problem, request: Request, given: Mapping[str, Any], output: Output, poll: Callable[[], None]
    ) -> None:
        self._problem, self._request, self._given, self._folder, self._poll = (
            problem,
            request,
            given,
            output.folder,
            poll,
        )
        self._comm, self._kind = problem._model.mesh.comm, "zones" if request.zones else "on-off"
        self.printer, self.warnings = Printer(output.verbose and self._comm.rank == 0), list(problem._warnings)
        self.saved, self._started = -math.inf, time.monotonic()

    def working(self, message: str) -> None:
        self._poll()
        self.printer.working(message)

    def search(self, model: Model) -> Solution:
        request, tagged = self._request, self._problem._tagged_mesh
        unknowns = min(_SEARCH_UNKNOWNS[self._kind], self._given.get("dofs", math.inf))
        free, mesh = self._optimum(model, unknowns / (1 + (not request.zones)))
        start = (replace(model, mesh=mesh), mesh) if request.sheet else (model, tagged)
        model, tagged = refined_at(*start, model.controls[request.number].place, request.feature, unknowns)
        design, finer = design_of(free.control), model
        optimum = {name: each.values for name, each in design.items() if isinstance(each.values, Soup)}
        settings = {name: each.setting for name, each in design.items() if each.setting is not None}
        taken = {str(each).casefold() for each in (*design, *tagged.cell_tags, *tagged.facet_tags)}
        wanted = f"up to {request.zones} zone(s)" if request.zones else "a pattern"
        self.printer.begin(f"Searching for {wanted}, with no feature below {request.feature:.3g}.")
        with closing(Designer(model, request, optimum, settings, taken, self.working, self._keep)) as designer:
            found = designer.find(free.history[-1].objective or 0.0)
            for tries in range(1, _MOST_TRIES + 1):
                self._save(found, model, tagged)
                own = {found.drawing.control: replace(design[found.drawing.control], values=found.control())}
                last = self._simulate(finer, {**design, **found.drawing.others, **own}, found.objective)
                is_off = (last.history[-1].objective or 0.0) > (1 + _MISTUNED) * found.objective and tries == 1
                if (
                    not (is_off or (_breaks_a_constraint(last) and found.is_feasible))
                    or len(last.history) == 1
                    or tries == _MOST_TRIES
                ):
                    break
                self.printer.begin("The finer mesh finds it worse than the search did, so it is tuned once more.")
                found = designer.polish(finer := replace(model, mesh=last.space.mesh))
        about = {"command": "layout", "layout": self._facts(found, free, last), "drawing": found.drawing.record()}
        history = (
            *last.history[:-1],
            replace(last.history[-1], seconds=self._comm.bcast(time.monotonic() - self._started)),
        )
        return replace(last, history=history, run=last.run | about | {"warnings": self.warnings})

    def _levels(self, model: Model, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[Solution]:
        options = combine_options(defaults, given)
        with (
            naming_the_file(self._problem),
            closing(adapt(model, options, describe_run(self._problem, model, options, given), self.working)) as levels,
        ):
            for level in levels:
                self.printer.row(level.history[-1])
                yield level

    def _optimum(self, model: Model, unknowns: float) -> tuple[Solution, LabelledMesh]:
        """And the finest of its meshes on which quadratic elements have at most so many unknowns."""
        self.printer.begin("Solving for the best control of any shape.")
        defaults = {
            name: each for name, each in self._problem.options.items() if name not in (*STOPPING_RULES, "paper")
        }
        given = {name: each for name, each in self._given.items() if not name.endswith("tolerance")}
        given["dofs"] = min(given.get("dofs", math.inf), _FREE["dofs"])
        mesh = model.mesh
        for last in self._levels(model, _FREE | defaults, given | {"errors": False, "estimates": False}):
            mesh = last.space.mesh if quadratic_unknowns(last.space.mesh) <= unknowns else mesh
        return last, mesh

    def _simulate(self, model: Model, design: Mapping[str, DesignedControl | float], objective: float) -> Solution:
        self.printer.begin("Simulating the layout as it is drawn.")
        given = {name: each for name, each in self._given.items() if name in (*STOPPING_RULES, "estimates")}
        defaults: dict[str, Any] = {"degree": 2, "dofs": _MOST_UNKNOWNS}
        if given.get("estimates") is False or not objective:
            defaults["levels"] = 1
        elif not given.keys() & {f"{each}_tolerance" for each in GOALS}:
            defaults["objective_tolerance"] = _ACCURACY * objective
        with repeatable(self._comm, False):  # its round-off steers no search, and its meshes may be large
            *_, last = self._levels(for_simulation(model, design), defaults, given)
        return last

    def _keep(self, drawing: Drawing, is_urgent: bool) -> None:
        """On rank 0. Only now is an earlier result given up."""
        if self._folder and (is_urgent or time.monotonic() - max(self.saved, self._started) > _SAVING):
            names.remove_own_files(self._folder, also=(names.ZONES, names.ZONES_MESH))
            write_drawing(self._folder, drawing)
            self.saved = time.monotonic()

    def _save(self, found: Found, model: Model, tagged: LabelledMesh) -> None:
        if self._folder:
            on_root(self._comm, lambda: self._keep(found.drawing, True))
            place, zones = model.controls[self._request.number].place, [each.name for each in found.drawing.zones]
            mesh = with_zones(tagged, model, place, *found.simplices, zones) if found.simplices else None
            write_zones(self._folder, self._problem, found.drawing, found.ends, mesh)

    def _facts(self, found: Found, free: Solution, last: Solution) -> dict[str, Any]:
        """The free optimum has its own mesh's error, so it may come out a little above a very good layout."""
        request, row = self._request, free.history[-1]
        best = min(max((row.objective or 0.0) - (row.gap or 0.0), 0.0), last.history[-1].objective or 0.0)
        return {
            "kind": self._kind,
            "feature": request.feature,
            "best_objective": best,
            "best_rms_deviation": min(free.facts["rms_deviation"], last.facts["rms_deviation"]),
            "control": found.drawing.control,
            "zones": [each.figures() for each in found.drawing.zones],
            "rms_by_zone_count": found.curve,
            "keeps_constraints": not _breaks_a_constraint(last),
            "no_drawing": request.no_drawing,
        }


def _breaks_a_constraint(solution: Solution) -> bool:
    return any(
        each["status"] == "broken" and each["name"].startswith("constraints") for each in solution.facts["limits"]
    )
