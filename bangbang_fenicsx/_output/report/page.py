"""Write figures/, table.tex and the self-contained report.html."""

import base64
import io
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ..._adapt.history import STOP_REASONS, Row
from ..._base.errors import BangBangWarning, InstallationError
from .. import answers
from ..findings import findings, remarks
from ..folder.atomic import write_file, writing
from ..folder.names import FIGURES, REPORT
from ..folder.records import read_records
from ..wording import number, percent
from . import assumptions, charts
from .rendering import PICTURES, VIEWER, render
from .saved import Saved
from .table import make_table, to_latex


def write_page(folder: Path) -> None:
    history, summary = read_records(folder)
    with writing(folder / FIGURES):
        (folder / FIGURES).mkdir(exist_ok=True)
        files = _charts(history, summary)
        pictures, missing = _pictures(folder)
    viewer = pictures.pop(VIEWER, b"").decode()
    for name, content in (files | pictures).items():
        write_file(folder / FIGURES / name, content)
    table = make_table(history)
    latex = to_latex(table, summary["name"])
    write_file(folder / "table.tex", latex)
    saved = Saved(folder)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template(REPORT).render(
        s=summary,
        reason=STOP_REASONS.get(
            summary["stop_reason"], summary["stop_reason"] or "it was ended before a stopping rule held"
        ),
        images={
            name[:-4]: base64.b64encode(content).decode()
            for name, content in (files | pictures).items()
            if name.endswith(".png")
        },
        findings=findings(summary),
        remarks=remarks(summary),
        words=saved.words,
        answers=answers,
        number=number,
        percent=percent,
        materials=assumptions.materials(saved),
        conditions=assumptions.conditions(saved),
        viewer=viewer,
        missing=missing,
        has_exact_set=(folder / "exact_switching_set.h5").exists(),
        table=table,
        latex=latex,
        slope=charts.optimal_slope(summary),
    )
    write_file(folder / REPORT, page)


def _charts(history: Sequence[Row], summary: Mapping[str, Any]) -> dict[str, bytes]:
    files = {}
    for name in charts.CHARTS:
        if charts.has_chart(name, history):
            figure = Figure(figsize=(5.6, 4.4), layout="constrained")
            charts.draw_chart(figure.subplots(), name, history, summary)
            for ending in ("png", "pdf"):
                figure.savefig(content := io.BytesIO(), format=ending, dpi=170)
                files[f"{name}.{ending}"] = content.getvalue()
    return files


def _pictures(folder: Path) -> tuple[dict[str, bytes], str | None]:
    """The pictures that could be drawn, and why any are missing."""
    missing = None
    with tempfile.TemporaryDirectory() as scratch:
        try:
            render(folder, Path(scratch), PICTURES)
        except InstallationError as error:
            missing = str(error)
            warnings.warn(
                f"The results are saved, but not the 3D pictures. {missing}\nThen run: bangbang report {folder}",
                BangBangWarning,
                stacklevel=2,
            )
        return {file.name: file.read_bytes() for file in Path(scratch).iterdir()}, missing
