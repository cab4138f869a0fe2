"""The names of the files in a result folder. Nothing else there is ours."""

import re
from collections.abc import Sequence
from pathlib import Path

from .atomic import PARTIAL, writing

LEVELS = "levels"
FIGURES = "figures"
REPORT = "report.html"
DRAWING, DXF, SVG, ZONES, ZONES_MESH = LAYOUT = "layout.json", "layout.dxf", "layout.svg", "zones.toml", "zones.msh"
"""People edit these, so only another layout replaces them."""
SCHEDULE, COURSE, STATES = "schedule.csv", "course.csv", "states.xdmf"
GRIDS = ("solution", "control", "switching_set")
_GRID_NAMES = "|".join([*GRIDS, "boundary_control", "surface", "sensors", "states"])
_FIGURE_NAMES = (
    "(boundary_)?control(_plan)?|state|deviation|along|conditions|materials|adjoint|mesh|switching_set|"
    "layout|zone_count|schedule|course|snapshots|convergence|effectivity"
)
_DERIVED = rf"({_GRID_NAMES})\.(xdmf|h5)|report\.html|table\.tex|figures/({_FIGURE_NAMES})\.(png|pdf)"
_KEPT = (
    r"checkpoint\.h5|(history|schedule|course)\.csv|summary\.json|levels\.xdmf|exact_switching_set\.(xdmf|h5)|"
    r"levels/level_\d+\.h5"
)


def level_file(level: int) -> str:
    return f"{LEVELS}/level_{level:03d}.h5"


def own_files(folder: Path, derived_only: bool = False) -> list[Path]:
    """Our files in a folder, half-written ones included. Derived files are those made from the last level."""
    pattern = re.compile(f"({_DERIVED}{'' if derived_only else '|' + _KEPT})({re.escape(PARTIAL)})?")
    files = (file for glob in ("*", f"{LEVELS}/*", f"{FIGURES}/*") for file in folder.glob(glob))
    return sorted(
        file for file in files if pattern.fullmatch(file.relative_to(folder).as_posix()) and not file.is_dir()
    )


def holds_result(folder: Path) -> bool:
    """Not so for what a run leaves that is killed before its first checkpoint."""
    early = re.compile(rf"exact_.*|level_000\.h5|.*{re.escape(PARTIAL)}")
    return any(not early.fullmatch(file.name) for file in own_files(folder))


def remove_own_files(folder: Path, derived_only: bool = False, also: Sequence[str] = ()) -> None:
    with writing(folder):
        for file in (*own_files(folder, derived_only), *(folder / each for each in also)):
            file.unlink(missing_ok=True)
        for inner in (folder / LEVELS, folder / FIGURES):
            if inner.is_dir() and not inner.is_symlink() and not any(inner.iterdir()):
                inner.rmdir()
