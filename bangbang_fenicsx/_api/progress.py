"""What a run prints: a row for each level, a line now and then on long ones, and a verdict."""

import sys
import time
from collections.abc import Mapping
from typing import Any

from .._adapt.history import STOP_REASONS, Row
from .._output.answers import in_short
from .._output.findings import findings, remarks

_PATIENCE = 5.0
"""Seconds of silence after which a level says what it is doing."""
_COLUMNS = {
    "level": ("level", 5, "d"),
    "ndofs": ("Ndofs", 10, ",d"),
    "iterations": ("steps", 5, "d"),
    "objective": ("objective", 15, ".9e"),
    "gap": ("gap", 7, ".1e"),
    "estimator": ("estimator", 9, ".3e"),
    "estimate_control": ("est. u", 8, ".2e"),
    "estimate_state": ("est. y", 8, ".2e"),
    "estimate_objective": ("est. J", 8, ".2e"),
    "error_control": ("error u", 8, ".2e"),
    "error_state": ("error y", 8, ".2e"),
    "error_adjoint": ("error p", 8, ".2e"),
    "seconds": ("seconds", 7, ".1f"),
}


class Printer:
    def __init__(self, active: bool) -> None:
        self._active, self._last = active, time.monotonic()
        self._columns: list[str] = []

    def say(self, text: str, stream: Any = None) -> None:
        if self._active:
            try:
                print(text, file=stream, flush=True)
            except OSError:  # a closed pipe or a full log is no reason to lose the run
                self._active = False
        self._last = time.monotonic()

    def begin(self, stage: str) -> None:
        """Its rows get a heading of their own."""
        self.say(stage)
        self._columns = []

    def working(self, message: str) -> None:
        if time.monotonic() - self._last > _PATIENCE:
            self.say(f"  ... {message}", sys.stderr)

    def row(self, row: Row) -> None:
        if not self._columns:
            self._columns = [name for name in _COLUMNS if row[name] is not None]
            if row.gap is None:
                self._columns.remove("iterations")
            elif row.estimate_state is not None:
                self._columns = [name for name in _COLUMNS if name in self._columns or name.startswith("estimate_")]
            self.say("  ".join(_COLUMNS[name][0].rjust(_COLUMNS[name][1]) for name in self._columns))
        texts = {name: "" if row[name] is None else format(row[name], _COLUMNS[name][2]) for name in self._columns}
        self.say("  ".join(text.rjust(_COLUMNS[name][1]) for name, text in texts.items()))

    def verdict(self, summary: Mapping[str, Any]) -> None:
        self.say(f"Stopped because {STOP_REASONS[summary['stop_reason']]}.")
        for name, text in findings(summary):
            self.say(f"{name}: {text}")
        for remark in remarks(summary):
            self.say(remark)
        self.say("\n".join(["", *in_short(summary)]))
