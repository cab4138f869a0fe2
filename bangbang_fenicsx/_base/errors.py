"""The errors and warnings that users meet."""

import difflib
from collections.abc import Iterable


class BangBangError(Exception):
    """An expected failure, with a message for the user. Every rank raises it."""

    exit_status = 1


class InputError(BangBangError, ValueError):
    """The problem, an option or a file cannot be used. The message names the place and the cure."""

    exit_status = 2


class ConvergenceError(BangBangError, RuntimeError):
    """A level could not be solved to a certified optimum."""

    exit_status = 3


class OutputError(BangBangError, OSError):
    """A result could not be written."""


class InstallationError(BangBangError, ImportError):
    """DOLFINx, MPI or the compiler is missing or unsuitable."""


class Interrupted(BangBangError):
    """A signal asked the command to stop."""

    exit_status = 130


class BangBangWarning(UserWarning):
    """The run goes on, but the user should know."""


def suggest(name: object, known: Iterable[object], most: int = 30) -> str:
    """A sentence with the near matches of a misspelt name, or else the choices."""
    choices = {str(choice).casefold(): str(choice) for choice in known}
    if near := difflib.get_close_matches(str(name).casefold(), choices):
        return "Did you mean " + " or ".join(repr(choices[match]) for match in near) + "?"
    if not choices:
        return "There are none to choose from."
    listed = list(choices.values())
    return "Choose from: " + ", ".join(listed[:most]) + (", ..." if len(listed) > most else ".")


def format_point(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"
