"""Adaptive, certified bang-bang optimal control of steady diffusion.

The names in `__all__` are the public interface. They are imported on first use, so that the command's
help and its checks of the installation need no DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._base.errors import BangBangError, BangBangWarning, ConvergenceError, InputError, InstallationError, OutputError
from ._base.installation import load_dolfinx as _load_dolfinx
from ._base.version import __version__

if TYPE_CHECKING:
    from ._api.layout import layout
    from ._api.result import Result, load_result
    from ._api.run import simulate, solve, solve_levels
    from ._mesh.formats.reading import read_mesh
    from ._problem.problem import Problem
    from ._problem.reading.problem_file import read_problem

__all__ = [
    "BangBangError",
    "BangBangWarning",
    "ConvergenceError",
    "InputError",
    "InstallationError",
    "OutputError",
    "Problem",
    "Result",
    "__version__",
    "layout",
    "load_result",
    "read_mesh",
    "read_problem",
    "simulate",
    "solve",
    "solve_levels",
]

_HOMES = {
    "Problem": "._problem.problem",
    "Result": "._api.result",
    "layout": "._api.layout",
    "load_result": "._api.result",
    "read_mesh": "._mesh.formats.reading",
    "read_problem": "._problem.reading.problem_file",
    "simulate": "._api.run",
    "solve": "._api.run",
    "solve_levels": "._api.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _load_dolfinx()
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
