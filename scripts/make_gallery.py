"""Make the manual's pictures: python scripts/make_gallery.py"""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

from bangbang_fenicsx import layout, load_result, read_problem, solve

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from pages import follow  # noqa: E402

IMAGES = ROOT / "docs" / "images"
PAGES = {
    "README.md": ((1, 2), {"drawing": "layout", "schedule": "schedule"}),
    "docs/tutorial.md": (
        (2, 2),
        {
            "results/platen_simulated": "state",
            "results/platen": "control",
            "results/platen_layout": "layout",
            "results/warm_up": "schedule",
        },
    ),
}
"""The rows and columns of each page's picture, and the view of each result folder that its commands make."""
PANELS = (
    ("chuck", "control", "chuck: a heater that can be built", {"slack": 0.01, "dofs": 2e4}),
    ("hot_plate", "boundary_control", "hot_plate: a foil, a budget and a limit", {"dofs": 1e4}),
    ("dosing", "state", "dosing: a flow from a file", {"dofs": 2e4}),
    ("susceptor", "state", "susceptor: round, and radiating", {"dofs": 1e4}),
)

figure = Figure(figsize=(9, 6.6), layout="constrained")
for panel, (name, view, title, options) in zip(figure.subplots(2, 2).flat, PANELS, strict=True):
    solve(read_problem(name), estimates=False, **options).plot(view, axes=[panel])
    panel.set_title(title, fontsize=11)
figure.savefig(IMAGES / "gallery.png", dpi=120)

figure = Figure(figsize=(9, 4.6), layout="constrained")
for panel, options in zip(figure.subplots(1, 2), ({"zones": 3}, {"on_off": True, "feature": 0.008}), strict=True):
    layout(read_problem("print_bed"), dofs=30_000, **options).plot("layout", axes=[panel])
    panel.set_title("")
figure.savefig(IMAGES / "layouts.png", dpi=120)

figure = Figure(figsize=(9, 4.2), layout="constrained")
solve(read_problem("mould"), estimates=False).plot(["schedule", "course"], axes=figure.subplots(1, 2))
figure.savefig(IMAGES / "mould.png", dpi=120)

for page, (grid, views) in PAGES.items():
    figure = Figure(figsize=(9, 3.3 * grid[0]), layout="constrained")
    with tempfile.TemporaryDirectory() as folder:
        follow(ROOT / page, Path(folder), quickly=True)
        for panel, (result, view) in zip(figure.subplots(*grid).flat, views.items(), strict=True):
            load_result(Path(folder, result)).plot(view, axes=[panel])
            panel.set_title("")
    figure.savefig(IMAGES / f"{Path(page).stem.lower()}.png", dpi=120)
