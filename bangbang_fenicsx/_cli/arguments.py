"""The command line's grammar."""

import argparse
from typing import NoReturn

from .._base.errors import InputError, suggest
from .._base.options import DEFAULT_DOFS, DEFAULT_MM_PER_UNIT, FOR_SOLVING, MARKINGS, SOLVERS
from .._base.version import __version__

VALUE_FLAGS = {
    "degree": ("1|2", "degree of the elements (default 1)"),
    "solver": ("|".join(SOLVERS), "solver on each mesh (default newton)"),
    "marking": ("|".join(MARKINGS), "which cells to refine (default bulk)"),
    "theta": ("T", "the marking's parameter, in (0, 1]"),
    "beta": ("B", "exponent in the combined indicator, in (0, 1] (default 1)"),
    "dofs": ("N", f"stop on the first level with at least N Ndofs ({DEFAULT_DOFS} if no rule is given)"),
    "levels": ("N", "stop after N meshes"),
    "tolerance": ("E", "stop once the estimator is below E"),
    "control-tolerance": ("E", "refine for the control, until its estimated error in L1 is below E"),
    "state-tolerance": ("E", "the same for the state, in L2"),
    "objective-tolerance": ("E", "the same for the objective"),
    "slack": ("S", "give up at most this share of the optimum, such as 0.01, for a smoother control"),
}
_SWITCHES = {
    "on-off": "a pattern that is at its lower or its upper bound everywhere",
    "paper": "Algorithms 1 and 2 with the paper's settings",
    "resume": "go on from the last finished level in the output folder",
    "overwrite": "replace a result in the output folder",
    "save-levels": "also write every level to levels.xdmf",
    "no-report": "skip the figures and report.html",
    "no-errors": "skip the errors against [exact]",
    "estimates": "estimate the errors on every level, not only on the last",
    "no-estimates": "skip the error estimates",
    "quiet": "print only warnings and errors",
}
_OWN_FLAGS = {
    "design": ("PATH", "take the controls from a result folder, a layout.json, a DXF drawing or a schedule.csv"),
    "zones": ("N", "at most N zones, each with one setting"),
    "feature": ("SIZE", "the least width of a piece or a gap, in the mesh's unit; --on-off needs it"),
    "control": ("NAME", "the control that the drawing is for, if there are several"),
    "mm-per-unit": ("X", f"the millimetres in the mesh's unit (default {DEFAULT_MM_PER_UNIT:g})"),
}
_RUNS = {
    "solve": ("solve a problem file or a bundled example", "Find the best controls.", "results/NAME"),
    "simulate": ("compute the state of given controls", "Simulate given controls.", "results/NAME_simulated"),
    "layout": ("draw a heater that can be made", "Find zones or an on/off pattern.", "results/NAME_layout"),
}
_ADDED = {
    "simulate": ("design", "control", "mm-per-unit"),
    "layout": ("zones", "on-off", "feature", "control", "mm-per-unit"),
}
_LEFT_OUT = {
    "simulate": [each.replace("_", "-") for each in FOR_SOLVING],
    "layout": ["paper", "control-tolerance", "resume", "save-levels", "no-errors"],
}


def _flags(command: str) -> list[str]:
    common = (name for name in (*VALUE_FLAGS, *_SWITCHES) if name not in ("on-off", *_LEFT_OUT.get(command, ())))
    return [*_ADDED.get(command, ()), *common]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse_arguments(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="bangbang",
        description="Adaptive, certified bang-bang optimal control of steady diffusion.",
        epilog="Exit status: 0 done, 1 installation or disk, 2 bad input, 3 not converged, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"bangbang-fenicsx {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for command, (text, description, folder) in _RUNS.items():
        run = commands.add_parser(
            command,
            help=text,
            description=f"{description} Also as: mpirun -n 4 bangbang {command} PROBLEM. "
            "Flags win over the file's [solve].",
            epilog='PETSc options go in the environment, as in PETSC_OPTIONS="-bangbang_ksp_view".',
            allow_abbrev=False,
        )
        run.add_argument("problem", metavar="PROBLEM", help="a problem file, or a name from 'bangbang examples'")
        run.add_argument("--out", metavar="DIR", help=f"the output folder (default {folder})")
        for name in _flags(command):
            if name in _SWITCHES:
                run.add_argument(f"--{name}", action="store_true", help=_SWITCHES[name])
            else:
                metavar, explanation = (VALUE_FLAGS | _OWN_FLAGS)[name]
                run.add_argument(f"--{name}", metavar=metavar, help=explanation)
    examples = commands.add_parser("examples", help="list the bundled examples, or print one to start from")
    examples.add_argument("name", metavar="NAME", nargs="?")
    commands.add_parser("report", help="make the figures and the report of a saved run").add_argument(
        "folder", metavar="DIR"
    )
    commands.add_parser("doctor", help="check the installation")
    arguments, unknown = parser.parse_known_args(words or ["--help"])
    if unknown:
        flags = (
            [f"--{name}" for name in ("out", *_flags(arguments.command))] if arguments.command in _RUNS else ["--help"]
        )
        raise InputError(f"{unknown[0]}: unknown argument. {suggest(unknown[0], flags)}")
    return arguments
