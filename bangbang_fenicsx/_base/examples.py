"""The bundled examples."""

import os
from pathlib import Path

from .errors import InputError, suggest

FOLDER = Path(__file__).parents[1] / "examples"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def find_problem(name: str | os.PathLike[str]) -> Path:
    """A file of this name, or else the bundled example."""
    path = Path(name)
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (it also takes names that are too long)
        return path
    if example := examples().get(str(name).casefold()):
        return example
    nearby = [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []  # noqa: PTH112
    raise InputError(
        f"{name}: there is no such problem file or bundled example. {suggest(name, [*examples(), *nearby])}"
    )
