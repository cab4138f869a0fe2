"""Make the pictures. PyVista runs in a process of its own, since without OpenGL it crashes."""

import os
import subprocess
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..._base.errors import InstallationError

FIELDS = ("control", "boundary_control", "state", "deviation", "adjoint")
"""What the turnable view shows."""
IN_3D = ("control", "boundary_control", "state", "adjoint", "switching_set", "mesh", "conditions", "materials")
"""What PyVista draws of a 3D part."""
_OF_A_LAYOUT, _IN_TIME = ("layout", "zone_count"), ("schedule", "course", "snapshots")
PICTURES = (*IN_3D, "deviation", "along", "control_plan", "boundary_control_plan", *_OF_A_LAYOUT, *_IN_TIME)
VIEWER = "viewer.json"
"""What a 3D result leaves beside its pictures, for the turnable view."""
_TIMEOUT, _DPI = 1800, 170


def _search_path() -> list[str]:
    """This process's, without the folders of the user's own files. The package's folder comes last in any case."""
    own = {Path.cwd(), Path(sys.argv[0] if sys.argv else "").resolve().parent}
    return [*(entry for entry in sys.path if Path(entry).resolve() not in own), str(Path(__file__).parents[3])]


def render(folder: Path, destination: Path, views: Sequence[str]) -> None:
    """Draw each view that a result folder has as destination/VIEW.png."""
    from .drawings import drawings
    from .saved import Saved

    saved = Saved(folder)
    flat = drawings(saved.dim)
    if "layout" in saved.summary:
        from .layouts import draw_layout, draw_zone_count

        flat |= dict(zip(_OF_A_LAYOUT, (draw_layout, draw_zone_count), strict=True))
    if "end_time" in saved.summary:
        from .timelines import draw_course, draw_schedule, draw_snapshots

        flat |= dict(zip(_IN_TIME, (draw_schedule, draw_course, draw_snapshots), strict=True))
    for view, draw in flat.items():
        if view in views and (figure := draw(saved)):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing from font")  # a user's name may be in any script
                figure.savefig(destination / f"{view}.png", dpi=_DPI, bbox_inches="tight")
    if solid := [view for view in views if view in IN_3D and saved.dim == 3]:
        del saved
        render_in_3d(folder, destination, solid)


def render_in_3d(folder: Path, destination: Path, views: Sequence[str]) -> None:
    """With no views, only try OpenGL."""
    command = [
        sys.executable,
        "-P",  # a user's random.py in the working folder must not stand in for Python's
        "-m",
        "bangbang_fenicsx._output.report.pictures",
        str(folder),
        str(destination),
        *views,
    ]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(_search_path()),
        "PYVISTA_OFF_SCREEN": "true",
    }
    try:
        job = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT,
            env=environment,
            stdin=subprocess.DEVNULL,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InstallationError(
            f"PyVista did not finish in {_TIMEOUT} s. Open the XDMF files in ParaView instead."
        ) from None
    if job.returncode == 0:
        return
    reason = (job.stderr.strip().splitlines() or [f"exit status {job.returncode}"])[-1][:200]
    if "ModuleNotFoundError" in reason:
        raise InstallationError(f"PyVista cannot start ({reason}). Run: pip install pyvista")
    if "OpenGL works" in job.stdout or "trying OpenGL" not in job.stdout:
        raise InstallationError(f"PyVista failed ({reason}). Open the XDMF files in ParaView instead.")
    raise InstallationError(
        "PyVista finds no OpenGL to draw off screen. On Debian or Ubuntu: apt-get install libegl1 libx11-6"
    )
