"""Run the adaptive loop, and keep its result folder up to date."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from .._adapt.level import Solution
from .._adapt.loop import adapt
from .._base.errors import ConvergenceError, InputError, Interrupted, OutputError
from .._base.installation import lone_task_error
from .._base.memory import check_fits
from .._base.options import FOR_SOLVING, check_options, combine_options
from .._base.parallel import Comm, end_all_ranks_on_error, on_root, recorded_warnings, warn
from .._output.folder import checkpoint
from .._output.folder.lock import locked
from .._output.folder.writer import FolderWriter, refuse_existing, summarise
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.tasks import for_simulation, for_solving
from .designs import folder_of, read_design
from .progress import Printer
from .result import Result, write_report
from .resume import check_unchanged, describe_run, resumed_options

_POLYGON = "The saved run did not keep the mesh's curves, so it goes on with its polygon. Start again to follow them."
_STATUS: dict[type, str] = {ConvergenceError: "not converged", Interrupted: "interrupted", InputError: "bad input"}


@dataclass(frozen=True)
class Output:
    folder: Path | None = None
    resume: bool = False
    overwrite: bool = False
    save_levels: bool = False
    report: bool = True
    verbose: bool = False


@dataclass(frozen=True)
class Simulated:
    """A run that takes its controls as given."""

    design: "str | os.PathLike[str] | Result | None"
    control: str | None = None
    mm_per_unit: float | str | None = None
    """These two serve a drawing."""


def solve(problem: Problem, **keywords: Any) -> Result:
    """Solve adaptively, and return the last level. Collective. It takes the keywords of `solve_levels`."""
    return Result(deque(_start(problem, None, **keywords), maxlen=1)[0], problem._model)


def simulate(
    problem: Problem,
    *,
    design: "str | os.PathLike[str] | Result | None" = None,
    control: str | None = None,
    mm_per_unit: float | None = None,
    **keywords: Any,
) -> Result:
    """The state of given controls, on a mesh that adapts to it. Collective.

    Each control takes its `value`, or its part of the `design`: a result, its folder, a drawing, or a schedule.csv.
    `control` and `mm_per_unit` say what a drawing is for and what its scale is, if it does not. Bounds and limits are
    not enforced, and the summary's `limits` says which are broken.

    It takes the keywords of `solve_levels`, but for `solver`, `paper`, `slack` and `control_tolerance`. `dofs` counts
    the unknowns of the state.
    """
    return Result(deque(_start(problem, Simulated(design, control, mm_per_unit), **keywords), maxlen=1)[0])


def solve_levels(problem: Problem, **keywords: Any) -> Iterator[Result]:
    """Solve adaptively, and yield each level as it is finished. Collective.

    An option that is left out comes from the problem file's [solve], or else has its default.

    Keyword Args:
        degree: Of the elements, 1 or 2.
        solver: "newton" or "fixed-point".
        marking: "bulk", "maximum", "uniform", or a function. That gets the array of the indicators of
            this rank's cells, and returns a mask or the indices of the cells to bisect. If it takes a second
            argument, that has the level's `mesh`, `state` and `adjoint`.
        theta: The marking's parameter, in (0, 1].
        beta: The exponent in the combined indicator, in (0, 1].
        dofs: Stop on the first level with at least this many Ndofs; 50,000 if no rule is given.
        levels: Stop after this many meshes.
        tolerance: Stop once the estimator is below this.
        control_tolerance: Refine for the control, until its estimated error in L¹ is below this.
        state_tolerance: The same for the state, in L².
        objective_tolerance: The same for the objective. Of these three, all that are given must be met.
        estimates: True to estimate the errors on every level, False on none. By default, on the last.
        paper: Algorithms 1 and 2 with the paper's settings.
        errors: Whether to measure the errors against an exact solution.
        slack: Give up at most this share of the optimum, such as 0.01, for a smoother control.
        out: A folder that gets each level as it is finished, and all output at the end.
        resume: Go on from the last level in `out`.
        overwrite: Replace a result in `out`.
        save_levels: Also write every level to levels.xdmf.
        report: Whether `out` gets figures and a report.
        verbose: Print a row for each level.

    Raises:
        InputError: An option or a datum cannot be used.
        ConvergenceError: A level could not be certified. Those before it are saved in `out`.
    """
    return (Result(solution, problem._model) for solution in _start(problem, None, **keywords))


def _start(
    problem: Problem,
    simulated: Simulated | None,
    /,
    *,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    save_levels: bool = False,
    report: bool = True,
    verbose: bool = False,
    **options: Any,
) -> Iterator[Solution]:
    output = Output(None if out is None else Path(out), resume, overwrite, save_levels, report, verbose)
    check_call(problem, output)
    return run(problem, simulated, check_options(options), output)


def check_call(problem: Problem, output: Output) -> None:
    """For one from Python."""
    end_all_ranks_on_error()
    if not isinstance(problem, Problem):
        raise InputError(f"problem: give a Problem, or read_problem(path) for a file; found {problem!r:.60}.")
    if output.folder is None and (output.resume or output.overwrite or output.save_levels):
        raise InputError("resume, overwrite and save_levels need a folder. Give out=... as well.")
    if error := lone_task_error():
        warn(problem._model.mesh.comm, str(error))


def run(
    problem: Problem,
    simulated: Simulated | None,
    given: Mapping[str, Any],
    output: Output,
    poll: Callable[[], None] = lambda: None,
) -> Iterator[Solution]:
    """The levels of a run. `poll` is called on all ranks at once, wherever the run can be interrupted."""
    model, comm, folder = _model(problem, simulated, given, output), problem._model.mesh.comm, output.folder
    defaults = {name: value for name, value in problem.options.items() if not (simulated and name in FOR_SOLVING)}
    printer = Printer(output.verbose and comm.rank == 0)
    if output.resume and output.overwrite:
        raise InputError("--resume and --overwrite exclude each other. Give one of them.")
    place = "dofs" if "dofs" in given or problem._file is None else f"{problem._file}: solve.dofs"
    options = combine_options(defaults, given)
    check_fits(comm, (options.dofs or 0) * (1 + model.is_simulated), model.mesh.dim, options.degree, place)

    def working(message: str) -> None:
        poll()
        printer.working(message)

    with locked(comm, folder) if folder else nullcontext(), ExitStack() as stack:
        last = _saved_level(comm, folder, output) if folder else None
        given = resumed_options(last.run, problem, given) if last else given
        options = combine_options(defaults, given)
        about = describe_run(problem, model, options, given)
        if simulated and isinstance(simulated.design, str | os.PathLike):
            about["design"] = str(simulated.design)
        for account in about["data"]:
            printer.say(account)
        if last and folder:
            check_unchanged(folder, last.run, about)
            about["warnings"] = list(dict.fromkeys([*last.run.get("warnings", []), *about["warnings"]]))
            if model.mesh.curves and not last.space.mesh.curves:
                with recorded_warnings(about["warnings"]):
                    warn(comm, _POLYGON)
            printer.say(f"Resuming after level {last.history[-1].level}.")
        writer = (
            FolderWriter(comm, folder, model, keep=last is not None, save_levels=output.save_levels) if folder else None
        )
        if comm.size > 1:
            stack.enter_context(threadpool_limits(1))  # BLAS threads would fight the ranks
        levels = stack.enter_context(closing(adapt(model, options, about, working, last)))
        try:
            while last := _next_level(levels, problem, about["warnings"]):
                if writer:
                    writer.save_level(last)
                printer.row(last.history[-1])
                if last.stop_reason:
                    break
                yield last
        except (ConvergenceError, Interrupted, InputError) as error:
            if writer and last:
                with suppress(OutputError):
                    writer.save_records(last, _STATUS[type(error)], str(error))  # first, as a signal leaves little time
                    writer.finish(last, _STATUS[type(error)], str(error))
                error.add_note(
                    f"The levels up to {last.history[-1].level} are saved in {folder}; --resume goes on from there."
                )
            raise
        assert last is not None
        stack.close()
        conclude(last, writer, output, printer, working)
    yield last


def conclude(
    last: Solution, writer: FolderWriter | None, output: Output, printer: Printer, working: Callable[[str], None]
) -> None:
    """Print the verdict, and finish the folder."""
    printer.verdict(summarise(last))
    if writer:
        writer.finish(last)
        if output.report:
            working("drawing the report")
            write_report(writer.comm, writer.folder)
        printer.say(
            f"The results are in {writer.folder}" + (": open report.html or solution.xdmf." if output.report else ".")
        )


def _model(problem: Problem, simulated: Simulated | None, given: Mapping[str, Any], output: Output) -> Model:
    model, design = problem._model, simulated.design if simulated else None
    for name in (each for each in FOR_SOLVING if simulated and given.get(each)):
        raise InputError(f"{name}: it applies to `solve`, and a simulation looks for no control. Leave it out.")
    if (
        isinstance(design, str | os.PathLike)
        and output.folder
        and folder_of(Path(design)).resolve() == output.folder.resolve()
    ):
        raise InputError(f"{output.folder}: the simulation would replace its own design. Give another --out.")
    controls = None
    if simulated and design is not None:
        controls = read_design(model, design, simulated.control, simulated.mm_per_unit)
    elif simulated and (simulated.control, simulated.mm_per_unit) != (None, None):
        raise InputError("design: missing. The options `control` and `mm_per_unit` go with a drawing, so name one.")
    with naming_the_file(problem):
        if simulated and not model.observations and "objective_tolerance" in (*given, *problem.options):
            raise InputError("objective_tolerance: the problem has no objective. Give state_tolerance instead.")
        return for_simulation(model, controls) if simulated else for_solving(model)


def _saved_level(comm: Comm, folder: Path, output: Output) -> Solution | None:
    """The level to resume from. A run that was killed before its first level left none."""
    if output.resume and on_root(comm, (folder / checkpoint.NAME).exists):
        return checkpoint.read_checkpoint(comm, folder)
    if not output.overwrite:
        cure = "" if output.resume else "--resume to go on from it, "
        refuse_existing(comm, folder, f"Give {cure}--overwrite to replace it, or another --out.")
    return None


def _next_level(levels: Iterator[Solution], problem: Problem, warnings: list[str]) -> Solution | None:
    end_all_ranks_on_error()  # the script may have set its own hook since the last level
    with naming_the_file(problem), recorded_warnings(warnings):
        return next(levels, None)


@contextmanager
def naming_the_file(problem: Problem) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if problem._file is None:
            raise
        raise InputError(f"{problem._file}: {error}") from None
