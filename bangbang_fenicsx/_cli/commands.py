"""The commands. Each imports what it needs only when it runs."""

import gc
import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from .._base.errors import InputError, suggest
from .._base.examples import examples
from .._base.installation import load_dolfinx, lone_task_error
from .._base.options import check_options
from .arguments import VALUE_FLAGS
from .doctor import doctor
from .signals import Signals


def run_problem(arguments: Namespace) -> int:
    names = [flag.replace("-", "_") for flag in VALUE_FLAGS]
    given = check_options({name: getattr(arguments, name, None) for name in names}, "--")
    given |= {"estimates": not arguments.no_estimates} if arguments.estimates or arguments.no_estimates else {}
    given |= {"paper": True} if getattr(arguments, "paper", False) else {}
    given |= {"errors": False} if getattr(arguments, "no_errors", False) else {}
    signals = Signals()
    gc.disable()  # imports make no garbage, and searching them for it takes a tenth of a small run
    load_dolfinx()
    from .._api.run import Output, Simulated, run
    from .._problem.reading.problem_file import read_problem

    if error := lone_task_error():
        raise error
    signals.enforce()
    gc.freeze()
    gc.enable()
    problem = read_problem(arguments.problem)
    ending = {"simulate": "_simulated", "layout": "_layout"}.get(arguments.command, "")
    output = Output(
        folder=Path(arguments.out or Path("results") / (problem.name + ending)),
        resume=getattr(arguments, "resume", False),
        overwrite=arguments.overwrite,
        save_levels=getattr(arguments, "save_levels", False),
        report=not arguments.no_report,
        verbose=not arguments.quiet,
    )
    if arguments.command == "layout":
        from .._api.layout import lay_out

        wishes = {key: getattr(arguments, key) for key in ("zones", "on_off", "feature", "control", "mm_per_unit")}
        lay_out(problem, wishes, "--", given, output, signals.poll)
    else:
        simulated = Simulated(arguments.design, arguments.control, arguments.mm_per_unit) if ending else None
        for _ in run(problem, simulated, given, output, signals.poll):
            pass
    signals.poll()
    return 0


def list_examples(arguments: Namespace) -> int:
    known = examples()
    if arguments.name is None:
        for name, path in known.items():
            print(f"{name:10} {path.read_text(encoding='utf-8').partition('\n')[0].removeprefix('# ')}")
        return 0
    if (file := known.get(arguments.name.casefold())) is None:
        raise InputError(f"{arguments.name}: there is no such example. {suggest(arguments.name, known)}")
    # With the full paths of its files, a copy of the file runs from any folder.
    text = file.read_text(encoding="utf-8")
    print(re.sub(r'\bfile = "(.*?)"', lambda match: f"file = '{file.parent / match[1]}'", text), end="")
    return 0


def report(arguments: Namespace) -> int:
    load_dolfinx()
    from .._api.result import remake_report
    from .._output.folder.names import REPORT

    remake_report(Path(arguments.folder))
    print(f"The report is {Path(arguments.folder) / REPORT}.")
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "solve": run_problem,
    "simulate": run_problem,
    "layout": run_problem,
    "examples": list_examples,
    "report": report,
    "doctor": lambda _: doctor(),
}
