"""The history as a table with fitted rates, for the page and for LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..._adapt.history import Row, fitted_slope

_COLUMNS = {
    "level": ("level", "level", "d"),
    "ndofs": ("Ndofs", "Ndofs", ",d"),
    "iterations": ("steps", "steps", "d"),
    "objective": ("objective", "$J$", ".9g"),
    "gap": ("gap", "gap", ".0e"),
    "eta_state": ("η state", r"$\eta_{\mathrm{st}}$", ".2e"),
    "eta_adjoint": ("η adjoint", r"$\eta_{\mathrm{adj}}$", ".2e"),
    "estimate_control": ("estimate u", r"$e_u$", ".2e"),
    "estimate_state": ("estimate y", r"$e_y$", ".2e"),
    "estimate_objective": ("estimate J", r"$e_J$", ".2e"),
    "error_control": ("error u", r"$\|u - u_h\|_{L^1}$", ".2e"),
    "error_state": ("error y", r"$\|y - y_h\|_{L^2}$", ".2e"),
    "error_adjoint": ("error p", r"$\|p - p_h\|_{L^\infty}$", ".2e"),
    "effectivity": ("effectivity", r"$I_{\mathrm{eff}}$", ".2f"),
    "seconds": ("seconds", "seconds", ".1f"),
}
_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[str]]
    rates: list[str]
    fitted_from: int
    """The Ndofs from which the rates are fitted."""

    @property
    def headings(self) -> list[str]:
        return [_COLUMNS[column][0] for column in self.columns]


def make_table(history: Sequence[Row]) -> Table:
    columns = [column for column in _COLUMNS if any(row[column] is not None for row in history)]
    columns = [each for each in columns if history[-1].gap is not None or each not in ("iterations", "eta_adjoint")]
    rows = [
        ["" if row[column] is None else format(row[column], _COLUMNS[column][2]) for column in columns]
        for row in history
    ]
    least = min(1000, history[-3:][0].ndofs)
    slopes = [
        fitted_slope(history, column, least) if column.startswith(("eta", "error", "estimate")) else None
        for column in columns
    ]
    return Table(columns, rows, ["rate", *("" if slope is None else f"{slope:.2f}" for slope in slopes[1:])], least)


def to_latex(table: Table, name: str) -> str:
    """A table that needs no LaTeX package."""

    def line(cells: Sequence[str]) -> str:
        return "    " + " & ".join(cells) + r" \\"

    def number(text: str) -> str:
        power = re.sub(r"e([-+]\d+)", lambda match: rf"\cdot 10^{{{int(match[1])}}}", text.replace(",", r"\,"))
        return f"${power}$" if text[-1:].isdigit() else text

    title = "".join(_LATEX_ESCAPES.get(c, c if c.isprintable() else " ") for c in name)
    return "\n".join([
        r"\begin{table}",
        r"  \centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"  \begin{{tabular}}{{{'r' * len(table.columns)}}}",
        line([_COLUMNS[column][1] for column in table.columns]) + r" \hline",
        *(line([number(cell) for cell in row]) for row in table.rows),
        r"    \hline",
        line([number(cell) for cell in table.rates]),
        r"  \end{tabular}",
        rf"  \caption{{Convergence for {title}. Rates are fitted against Ndofs, from {table.fitted_from} on.}}",
        r"\end{table}",
        "",
    ])  # fmt: skip
