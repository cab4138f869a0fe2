"""The benchmarks, one after the other. Each prints rows of a Markdown table.

make bench                       # all of them
make bench BENCH=short           # the headline figures, in under 15 minutes
make bench BENCH="speed startup"
"""

import json
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from measuring import BIN, HERE, Run, bangbang, floor, peer, timed

REPEATS = 3
STATE_ERROR = 1e-6
SHORT = ("speed", "against_peer", "cube", "startup", "simulation")
"""What `short` stands for: the headline figures."""
CASES = HERE.parent / "tests" / "cases"
ERRORS = ("error_control", "error_state", "error_adjoint")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


@cache
def lshape(ranks: int) -> Run:
    return bangbang("lshape", "--dofs", 1e6, ranks=ranks, repeats=REPEATS)


def speed() -> None:
    for ranks in (1, 2):
        run = lshape(ranks)
        base = floor(2, run.ndofs, ranks, REPEATS)
        row(
            f"`lshape` to {run.ndofs:,} Ndofs, {ranks} rank(s)",
            f"{run.seconds:.1f} s",
            f"floor {base:.1f} s",
            f"{run.seconds / base:.1f} floors",
        )
        row(
            f"peak memory, {ranks} rank(s)",
            f"{run.kilobytes / 1e6:.2f} GB",
            "",
            f"{run.kilobytes / run.ndofs:.2f} kB per Ndof",
        )
    row("2 ranks against 1", "", "", f"{lshape(1).seconds / lshape(2).seconds:.2f} times faster")


def against_peer() -> None:
    ours = lshape(2)
    seconds, levels = min((peer(1, 8e5) for _ in range(REPEATS)), key=lambda result: result[0])
    ratio = seconds / levels[-1]["ndofs"] / (ours.seconds / ours.ndofs)
    row(
        "per Ndof against the peer",
        f"{ours.seconds:.1f} s",
        f"peer {seconds:.1f} s for {levels[-1]['ndofs']:,}",
        f"{ratio:.1f} times faster",
    )
    # Both stop at their first level with the error.
    theirs = next(level for level in peer(2, 6e5, errors=True)[1] if level["error_state"] <= STATE_ERROR)
    seconds = min(peer(2, theirs["ndofs"])[0] for _ in range(REPEATS))
    errors = bangbang("lshape", "--degree", 2, "--levels", 11, ranks=2, errors=True).column("error_state")
    count = 1 + next(level for level, error in enumerate(errors) if error <= STATE_ERROR)
    run = bangbang("lshape", "--degree", 2, "--levels", count, ranks=2, repeats=REPEATS)
    row(
        f"state error {STATE_ERROR}, degree 2",
        f"{run.seconds:.1f} s ({errors[count - 1]:.1e} at {run.ndofs:,})",
        f"peer {seconds:.1f} s ({theirs['error_state']:.1e} at {theirs['ndofs']:,})",
        f"{seconds / run.seconds:.1f} times faster",
    )


def against_interior_point() -> None:
    ours = bangbang("chuck", ranks=2, repeats=REPEATS)
    theirs = json.loads(timed([sys.executable, HERE / "interior_point.py", 5e4])[1].stdout)
    row(
        f"`chuck` to {ours.ndofs:,} Ndofs, objective {ours.summary['objective']:.5e}",
        f"{ours.seconds:.1f} s",
        f"PIQP {theirs['seconds']:.0f} s on {theirs['ndofs']:,}, objective {theirs['objectives'][0]:.5e}",
        f"{theirs['seconds'] / ours.seconds:.0f} times faster",
    )


def cube() -> None:
    for degree, dofs, repeats in ((1, 1e6, 1), (2, 1e5, REPEATS)):
        run = bangbang("cube", "--degree", degree, "--dofs", dofs, ranks=2, repeats=repeats)
        base = floor(3, run.ndofs, 2, 2)
        row(
            f"`cube`, degree {degree}, to {run.ndofs:,} Ndofs",
            f"{run.seconds:.1f} s, {run.kilobytes / run.ndofs:.2f} kB per Ndof",
            f"floor {base:.1f} s",
            f"{run.seconds / base:.1f} floors",
        )


def first_mesh() -> None:
    """One level on a user's mesh, from reading it to the report."""
    for count in (1e5, 1e6):
        with tempfile.TemporaryDirectory() as folder:
            timed([sys.executable, HERE / "first_mesh.py", count, folder])
            run = bangbang(Path(folder, "block.toml"), "--levels", 1, ranks=2, estimates=True, report=True)
        row(f"{run.summary['cells']:,} tetrahedra", f"{run.seconds:.0f} s", f"{run.kilobytes / 1e6:.2f} GB")


def scale() -> None:
    small, large = lshape(2), bangbang("lshape", "--dofs", 1e7, ranks=2)
    ratio = large.seconds / large.ndofs / (small.seconds / small.ndofs)
    memory = f"{large.kilobytes / large.ndofs:.2f} kB per Ndof"
    row(
        f"`lshape` to {large.ndofs:,} Ndofs, 2 ranks",
        f"{large.seconds:.0f} s, {memory}",
        "",
        f"{ratio:.2f} times the time per Ndof",
    )


def startup() -> None:
    pairs = [
        (
            bangbang("square", "--dofs", 1e4).seconds,
            timed([sys.executable, "-c", "from mpi4py import MPI; import dolfinx"])[0],
        )
        for _ in range(9)
    ]
    ours, base = np.median(pairs, axis=0)
    row("`square` to 10,000 Ndofs", f"{ours:.2f} s", f"import {base:.2f} s", f"{ours / base:.1f} imports")


def saving() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(timed([sys.executable, HERE / "saving.py", folder], ranks=2)[1].stdout, end="")


def accuracy() -> None:
    """Errors times Ndofs, as a geometric mean over the levels from 1,000 Ndofs on; and their fitted slopes."""
    for name, dofs in (("square", 1e5), ("lshape", 1e5), ("cube", 3e4)):
        constants = []
        for flags in ([], ["--paper"]):
            run = bangbang(name, "--dofs", dofs, *flags, ranks=2, errors=True)
            fine = np.array(run.column("ndofs")) >= 1000
            sizes, errors = (
                np.log(np.array(run.column("ndofs"))[fine]),
                np.log([run.column(each) for each in ERRORS])[:, fine],
            )
            constants.append(np.exp((errors + 2 / run.summary["dimension"] * sizes).mean(axis=1)))
        row(
            f"`{name}`, errors per Ndof over those of `--paper`",
            *(f"{ratio:.2f}" for ratio in constants[0] / constants[1]),
        )


def degrees() -> None:
    """Error against seconds for both degrees: the slopes, and the chart of docs/performance.md."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.3), layout="constrained")
    for panel, (name, dofs) in zip(
        figure.subplots(1, 3), {"square": 2e5, "lshape": 2e5, "cube": 1e5}.items(), strict=True
    ):
        for degree, colour in ((1, "#0072b2"), (2, "#d55e00")):
            flags = ("--degree", degree, "--dofs", dofs * (5 if degree == 1 else 1))
            run, seconds = (
                bangbang(name, *flags, ranks=2, errors=True),
                bangbang(name, *flags, ranks=2).column("seconds"),
            )
            for column, style in (("error_control", "^-"), ("error_state", "o--")):
                panel.loglog(
                    seconds,
                    run.column(column),
                    style,
                    color=colour,
                    markersize=4,
                    label=f"{column[6:]}, degree {degree}",
                )
            fine = np.array(run.column("ndofs")) >= 1000
            slopes = [
                np.polyfit(*np.log([run.column("ndofs"), run.column(column)])[:, fine], 1)[0]
                for column in (*ERRORS, "eta_state", "eta_adjoint")
            ]
            last = (f"{run.summary[column]:.1e}" for column in ERRORS[:2])
            row(
                f"`{name}`",
                degree,
                f"{run.ndofs:,}",
                *last,
                ", ".join(f"{slope:.2f}" for slope in slopes),
                int(max(run.column("iterations"))),
            )
        panel.set(title=name, xlabel="seconds")
    figure.axes[0].set_ylabel("error")
    figure.axes[0].legend(frameon=False, fontsize=8)
    figure.savefig(HERE.parent / "docs" / "images" / "degrees.png", dpi=110)


def singular() -> None:
    """Each against the floor, against a tenth of its size, and in memory against a plain run of its size."""
    heater = HERE / "singular_heater.toml", HERE / "singular_heater_3d.toml"
    for problem, dofs, plain in (("chuck", 3e5, "fichera"), (heater[0], 1e6, "lshape"), (heater[1], 2e5, "fichera")):
        run = bangbang(problem, "--dofs", dofs, ranks=2)
        base = floor(run.summary["dimension"], run.ndofs, 2, 2)
        tenth, other = (
            bangbang(name, "--dofs", size, ranks=2) for name, size in ((problem, run.ndofs // 10), (plain, run.ndofs))
        )
        row(
            f"`{run.summary['name']}`",
            f"{run.ndofs:,}",
            f"{run.seconds:.0f} s",
            f"{run.seconds / base:.1f}",
            f"{run.seconds / run.ndofs / (tenth.seconds / tenth.ndofs):.2f} ({tenth.ndofs:,})",
            f"{run.kilobytes / run.ndofs / (other.kilobytes / other.ndofs):.2f} (`{plain}`, {other.ndofs:,})",
            ", ".join(each["iterations"] for each in run.history),
        )
    for flags in ([], ["--slack", "0.01"]):
        run = bangbang("chuck", *flags, ranks=2, repeats=REPEATS)
        steps = ", ".join(each["iterations"] for each in run.history)
        row(f"`{' '.join(['chuck', *flags])}`", f"{run.ndofs:,}", f"{run.seconds:.1f} s", "", "", "", steps)


def parts() -> None:
    """The steps on real parts, `hot_plate` against the floor, and what an idle limit and many zones cost."""
    files = sorted((CASES / "parts").glob("*.toml"))
    for problem, dofs in (
        ("hot_plate", 2e5),
        *((each, 1e5) for each in ("chuck", "dosing", "print_bed", "susceptor", *files)),
    ):
        run = bangbang(problem, "--dofs", dofs, ranks=2)
        row(
            f"`{run.summary['name']}`",
            f"{run.ndofs:,}",
            f"{run.seconds:.1f} s",
            f"{run.seconds / floor(run.summary['dimension'], run.ndofs, 2, 2):.1f}" if problem == "hot_plate" else "",
            ", ".join(each["iterations"] for each in run.history),
        )
    board = (CASES / "parts" / "board.toml").read_text()
    for name, texts in (
        ("`board` with its limit, and without", (board, board.partition("[constraints]")[0])),
        ("50 zones beside a pointwise control, and 1", (_zones(10, 5), _zones(1, 1))),
    ):
        runs = [_of_text(text, "--dofs", 1e5, repeats=2) for text in texts]
        row(
            name,
            *(f"{run.seconds:.1f} s, {sum(run.column('iterations')):.0f} steps, {run.ndofs:,} Ndofs" for run in runs),
            f"{runs[0].seconds / runs[1].seconds:.2f}",
        )


def _zones(columns: int, rows: int) -> str:
    """A problem file whose upper half has a pointwise control, and whose lower half has zones."""
    places = [
        f'where = "{i} < {columns}*x < {i + 1} and {j} < {2 * rows}*y < {j + 1}"\nuniform = true'
        for i in range(columns)
        for j in range(rows)
    ]
    controls = "".join(f"[[control]]\n{place}\nlower = 0\nupper = 60\n" for place in [*places, 'where = "y > 0.5"'])
    return f'[mesh]\nshape = "rectangle"\ncells = 20\n[objective]\ntarget = "1 + 0.3*sin(5*x)"\n{controls}'


def designs() -> None:
    """Each kind of control, observation and constraint against the floor."""
    for file in sorted((CASES / "general").glob("*.toml")):
        run = bangbang(file, "--dofs", 3e5, ranks=2)
        steps = ", ".join(each["iterations"] for each in run.history)
        row(
            f"`{file.stem}`",
            f"{run.ndofs:,}",
            f"{run.seconds:.1f} s",
            f"{run.seconds / floor(2, run.ndofs, 2, 2):.1f}",
            steps,
        )


def simulation() -> None:
    """`lshape`'s equation against the floor, and what a contact resistance costs."""
    lshape = timed([BIN / "bangbang", "examples", "lshape"])[1].stdout.replace("[control]", "[control]\nvalue = 1")
    alone = "\n".join(line for line in lshape.splitlines() if not line.startswith("adjoint"))
    for name, text in (("`lshape`'s equation", alone), ("the same with its target", lshape)):
        run = _of_text(text, "--dofs", 5e5, command="simulate", repeats=REPEATS)
        base = floor(2, 2 * run.ndofs, 2, REPEATS)
        row(name, f"{run.ndofs:,}", f"{run.seconds:.1f} s", f"floor {base:.1f} s", f"{run.seconds / base:.1f} floors")
    for shape, command, dofs in (("rectangle", "simulate", 3e5), ("box", "simulate", 1e5), ("rectangle", "solve", 3e5)):
        part = (
            f'[mesh]\nshape = "{shape}"\ncells = 8\n[objective]\ntarget = 1\n'
            '[control]\nlower = 0\nupper = 20\nvalue = "20*x"\n'
        )
        joint = '[[interface]]\nwhere = "abs(x - 0.5) < 1e-9"\nresistance = 0.1\n'
        runs = [_of_text(text, "--dofs", dofs, command=command, repeats=2) for text in (part + joint, part)]
        row(
            f"`{command}` on a {shape}, with a resistance and without",
            *(f"{run.seconds:.1f} s for {run.ndofs:,}" for run in runs),
            f"{runs[0].seconds / runs[1].seconds:.2f}",
        )


def _of_text(problem: str, *flags: object, command: str = "solve", repeats: int) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "problem.toml")).write_text(problem)
        return bangbang(file, *flags, ranks=2, command=command, repeats=repeats)


def estimates() -> None:
    """What the estimates on the last level add to a run's time and memory."""
    for name, degree, dofs in (
        ("lshape", 1, 1e6),
        ("lshape", 2, 2e5),
        ("cube", 1, 2e5),
        ("cube", 2, 1e5),
        ("chuck", 1, 5e4),
    ):
        without, run = (
            bangbang(name, "--degree", degree, "--dofs", dofs, ranks=2, estimates=each) for each in (False, True)
        )
        row(
            f"`{name}`, degree {degree}",
            f"{run.ndofs:,}",
            f"{run.seconds / without.seconds - 1:+.0%} of {without.seconds:.1f} s",
            f"{run.kilobytes / without.kilobytes - 1:+.0%}",
        )


def sharpness() -> None:
    print(timed([sys.executable, HERE / "estimates.py"], ranks=2)[1].stdout, end="")


def layouts() -> None:
    print(timed([sys.executable, HERE / "layouts.py"])[1].stdout, end="")


def schedules() -> None:
    """Adaptive runs against the floor; and one even mesh against step responses, whose limit gives the errors."""
    text, cells = (HERE / "platen.toml").read_text(), [116, 12, 70]
    for name, problem in (("the schedule", text), ("the least time", text.replace("170\n", "170\nreach = 3\n"))):
        run = _of_text(problem, "--dofs", 2e5, repeats=1)
        row(name, f"{run.ndofs:,}", f"{run.seconds:.0f} s", f"{run.seconds / floor(3, run.ndofs, 2, 2):.1f}")
    run = _of_text(text.replace("[20, 2, 12]", str(cells)), "--levels", 1, repeats=1)
    found = {f"ours, on {run.ndofs:,} Ndofs": (run.seconds, run.summary["objective"])}
    for steps in (120, 240, 480):
        seconds, job = timed([sys.executable, HERE / "step_responses.py", steps, *cells], ranks=2)
        found[f"step responses, {steps} steps"] = seconds, float(job.stdout)
    coarse, fine = (each[1] for each in list(found.values())[-2:])
    for name, (seconds, objective) in found.items():
        error = abs(objective / (fine + (fine - coarse) / 3) - 1)
        row(name, f"{seconds:.0f} s", f"{error:.1e}", f"{seconds / run.seconds:.1f}")


def tables() -> None:
    print(timed([sys.executable, HERE / "tables.py"])[1].stdout, end="")


def ranks() -> None:
    runs = {count: bangbang("lshape", "--dofs", 3e5, ranks=count) for count in (1, 2, 4, 8)}
    for count, run in runs.items():
        fewest, most = (cells * count / run.summary["cells"] for cells in run.summary["cells_per_rank"])
        row(
            count,
            f"{run.summary['cells']:,}",
            f"{run.summary['objective']:.12f}",
            f"{fewest:.3f} to {most:.3f}",
            f"{run.kilobytes / count / 1e3:.0f} MB",
        )


def robustness() -> None:
    """1,300 random problems, the engineering cases, and 20 killed runs."""
    cases = ["chuck", *sorted((CASES / "engineering").glob("*.toml"))]
    runs = [bangbang(case, ranks=count) for case in cases for count in (1, 2)]  # a failure ends the benchmarks
    steps = max(max(run.column("iterations")) for run in runs)
    row(
        f"{len(cases)} engineering cases to 50,000 Ndofs, on 1 and 2 ranks",
        "all certified",
        f"at most {steps:.0f} steps",
    )
    print(timed([sys.executable, HERE / "robustness.py"])[1].stdout, end="")


BENCHMARKS: dict[str, Callable[[], None]] = {
    each.__name__: each
    for each in (
        speed,
        against_peer,
        against_interior_point,
        cube,
        first_mesh,
        scale,
        startup,
        saving,
        accuracy,
        degrees,
        singular,
        parts,
        designs,
        simulation,
        layouts,
        schedules,
        tables,
        estimates,
        sharpness,
        ranks,
        robustness,
    )
}

if __name__ == "__main__":
    chosen = [each for word in sys.argv[1:] for each in (SHORT if word == "short" else [word])]
    if unknown := set(chosen) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from: short, {', '.join(BENCHMARKS)}.")
    for name in ("lshape", "cube", "chuck"):  # fill the cache of forms
        for degree in (1, 2):
            bangbang(name, "--levels", 1, "--degree", degree, estimates=True)

    for name in chosen or BENCHMARKS:
        print(f"\n{name}")
        BENCHMARKS[name]()
