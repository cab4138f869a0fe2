"""The counterparts of the eight figures of F. Fuica's paper, by its Algorithms 1 and 2.

    mpirun -n 2 python demos/reproduce_paper.py [--quick] [--out DIR]

It writes figure_1.png to figure_8.png, and the fitted slopes and effectivities to measured.json.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

from bangbang_fenicsx import Result, read_problem, solve_levels

ERRORS = {
    "error_control": r"$\|u - u_h\|_{L^1}$",
    "error_state": r"$\|y - y_h\|_{L^2}$",
    "error_adjoint": r"$\|p - p_h\|_{L^\infty}$",
}
ESTIMATORS = {"eta_state": r"$\eta_{st}$", "eta_adjoint": r"$\eta_{adj}$"}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="small runs, and one mesh for each example instead of three")
parser.add_argument("--out", type=Path, default=Path("results/paper"))
arguments = parser.parse_args()
DOFS, SHOWN = (1000, (5,)) if arguments.quick else (100_000, (5, 10, 15))
MIDDLE = SHOWN[len(SHOWN) // 2]
IS_ROOT = MPI.COMM_WORLD.rank == 0
measured: dict[str, Any] = {}


def run(name: str, example: str, shown: tuple[int, ...] = (), **options: Any) -> tuple[list[Any], dict[int, Result]]:
    """The history up to DOFS, and the levels to be shown."""
    kept = {}
    for level in solve_levels(read_problem(example), paper=True, levels=200, **options):
        if level.level in shown:
            kept[level.level] = level
        if level.ndofs >= DOFS and len(kept) == len(shown):
            break
    history = level.history
    fine = [row for row in history if row.ndofs >= min(1000, DOFS / 10)]
    sizes = np.log([row.ndofs for row in fine])
    effectivities = [row.effectivity for row in fine if row.effectivity]
    measured[name] = {
        "ndofs": level.ndofs,
        "objective": level.objective,
        "slopes": {
            column: round(np.polyfit(sizes, np.log([row[column] for row in fine]), 1)[0], 2)
            for column in (*ERRORS, *ESTIMATORS)
            if fine[0][column]
        },
        "effectivity": [round(pick(effectivities), 2) for pick in (min, max) if effectivities],
        "most_steps": max(row.iterations for row in history),
        "stalls_from": next((row.ndofs for row in history if "newton" in row.solver), None),
    }
    if IS_ROOT:
        print(name, json.dumps(measured[name]), flush=True)
    return history, kept


def panels(count: int, columns: int) -> list[Any]:
    rows = -(-count // columns)
    figure = Figure(figsize=(4 * columns, 3.5 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, 1 + number) for number in range(count)]


def save(number: int, axes: list[Any]) -> None:
    for letter, panel in zip("ABCDEF", axes, strict=False):
        panel.set_title(f"({number}.{letter}) {panel.get_title()}", fontsize=10)
    if IS_ROOT:
        arguments.out.mkdir(parents=True, exist_ok=True)
        axes[0].figure.savefig(arguments.out / f"figure_{number}.png", dpi=160)


def rates(panel: Any, title: str, history: list[Any], columns: dict[str, str]) -> None:
    sizes = np.array([row.ndofs for row in history])
    for (column, label), marker in zip(columns.items(), "os^", strict=False):
        panel.loglog(sizes, [row[column] for row in history], f"{marker}-", markersize=3, label=label)
    lowest, span = min(history[-1][column] for column in columns), sizes[len(sizes) // 2 :]
    panel.loglog(span, 0.4 * lowest * span[-1] / span, "k:", label="slope -1")
    panel.set(title=title, xlabel="Ndofs")
    panel.legend(frameon=False)


def pictures(level: Result, views: list[str], axes: list[Any]) -> None:
    level.plot(views, axes=axes)
    for view, panel in zip(views, axes, strict=True):
        panel.set_title(f"{view.replace('_', ' ')}, level {level.level}")


def example_with_exact_solution(example: str, first: int, with_fields: bool) -> None:
    """Three figures: the rates; the meshes and switching sets; and the controls."""
    uniform, _ = run(f"{example}, uniform", example, marking="uniform")
    adaptive, kept = run(example, example, SHOWN)
    axes = panels(4, 2)
    rates(axes[0], "errors, uniform", uniform, ERRORS)
    rates(axes[1], "errors, adaptive", adaptive, ERRORS)
    rates(axes[2], "estimators, adaptive", adaptive, ESTIMATORS)
    axes[3].semilogx([row.ndofs for row in adaptive], [row.effectivity for row in adaptive], "o-", markersize=3)
    axes[3].set(title="effectivity", xlabel="Ndofs", ylim=(0, None))
    save(first, axes)

    sets, controls = panels(2 * len(SHOWN), len(SHOWN)), panels(len(SHOWN) + 2 * with_fields, 3)
    for column, level in enumerate(kept.values()):
        views, places = (
            ["mesh", "switching_set", "control"],
            [*sets[column :: len(SHOWN)], controls[column - len(SHOWN)]],
        )
        if with_fields and level.level == MIDDLE:
            views, places = [*views, "state", "adjoint"], [*places, *controls[:2]]
        pictures(level, views, places)
    save(first + 1, sets)
    save(first + 2, controls)


def example_without_exact_solution() -> None:
    history, kept = run("unbounded", "unbounded", (MIDDLE,))
    axes = panels(5, 3)
    pictures(kept[MIDDLE], ["state", "adjoint", "control", "mesh"], axes[:4])
    rates(axes[4], r"estimators, $\beta$ = 1", history, ESTIMATORS)
    save(7, axes)
    axes = panels(4, 2)
    for panel, beta in zip(axes, (0.2, 0.4, 0.6, 0.8), strict=True):
        rates(
            panel,
            rf"estimators, $\beta$ = {beta}",
            run(f"unbounded, beta = {beta}", "unbounded", beta=beta)[0],
            ESTIMATORS,
        )
    save(8, axes)


warnings.filterwarnings("ignore", "The fixed-point iteration stalled")  # measured.json says where
example_with_exact_solution("square", 1, with_fields=False)
example_with_exact_solution("lshape", 4, with_fields=True)
example_without_exact_solution()
if IS_ROOT:
    (arguments.out / "measured.json").write_text(json.dumps(measured, indent=2) + "\n")
    print(f"The figures are in {arguments.out}.")
