"""Layouts of the two slabs against a series solution, and their time and memory on 2 ranks."""

import sys
import tempfile
from pathlib import Path

from measuring import HERE, bangbang

sys.path.insert(0, str(HERE.parent / "tests"))

from slabs import lost_in_an_opening, read_drawing, series_objective

ROWS = (
    ("--zones 3", 1.326e-4, 6.56e-5),
    ("--zones 5", 1.326e-4, 6.56e-5),
    ("--on-off --feature 0.005", 1.326e-4, 6.56e-5),
    ("--on-off --feature 0.0025", 1.197e-4, 1.17e-5),
    ("--on-off --feature 0.00062", 1.197e-4, None),
)
"""The flags; and for each slab the objective of the best grey heater on pixels of 5 mm, or of 2.5 mm."""

for flags, *yardsticks in ROWS:
    for name, best in zip(("steel_plate", "glass_pane"), yardsticks, strict=True):
        if best is None:
            continue
        file = HERE.parent / "tests" / "cases" / "layouts" / f"{name}.toml"
        with tempfile.TemporaryDirectory() as folder:
            run = bangbang(
                file, *flags.split(), command="layout", ranks=2, estimates=True, report=True, keep=Path(folder)
            )
            zones = read_drawing(Path(folder))
        exact, feature = series_objective(file, zones), run.summary["layout"]["feature"]
        assert max(lost_in_an_opening(shape, feature) for _, shape in zones) < 1e-3
        print(
            f"| `{name} {flags}` | {exact / best:.2f} | {run.summary['objective'] / exact - 1:+.1%} | "
            f"{run.seconds:.0f} s | "
            f"{run.kilobytes / 1e6:.2f} GB |",
            flush=True,
        )
