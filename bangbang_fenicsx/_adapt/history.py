"""The record of a run: one row a level."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Row(Mapping[str, Any]):
    """One level's numbers, as attributes or by the column names of history.csv. An unknown value is None."""

    level: int
    cells: int
    ndofs: int
    solver: str
    iterations: int
    objective: float | None
    gap: float | None
    """A simulation has none; nor has it an objective, unless the problem has a target."""
    eta_state: float
    eta_adjoint: float
    estimator: float
    error_control: float | None
    error_state: float | None
    error_adjoint: float | None
    effectivity: float | None
    seconds: float
    estimate_control: float | None = None
    estimate_state: float | None = None
    estimate_objective: float | None = None

    def __getitem__(self, column: str) -> Any:
        if column not in COLUMNS:
            raise KeyError(column)
        return getattr(self, column)

    def __iter__(self) -> Iterator[str]:
        return iter(COLUMNS)

    def __len__(self) -> int:
        return len(COLUMNS)


COLUMNS = tuple(field.name for field in fields(Row))

STOP_REASONS = {
    "dofs": "the mesh reached the requested number of unknowns",
    "levels": "the requested number of levels was reached",
    "tolerance": "the estimator fell below the tolerance",
    "control_tolerance": "the control's estimated error fell below its tolerance",
    "state_tolerance": "the state's estimated error fell below its tolerance",
    "objective_tolerance": "the objective's estimated error fell below its tolerance",
    "no estimate": "the error that a tolerance names cannot be estimated",
    "goal beyond memory": "the requested accuracy needs far more memory than there is",
    "goal below round-off": "the requested accuracy is below round-off",
    "goal below lasting error": "the requested accuracy is below an error that refinement does not remove",
    "nothing marked": "no cell was marked for refinement",
    "memory": "the next mesh would not fit in memory",
    "round-off": "the marked cells are too small to be split",
}


def fitted_slope(history: Sequence[Row], column: str, least: float = 1000, most: float = np.inf) -> float | None:
    """The least-squares slope of log(column) against log(Ndofs), over the levels in a range of Ndofs."""
    rows = [row for row in history if max(least, 1) <= row.ndofs <= most and row[column]]
    if len({row.ndofs for row in rows}) < 2:
        return None
    return float(np.polyfit(np.log([row.ndofs for row in rows]), np.log([row[column] for row in rows]), 1)[0])
