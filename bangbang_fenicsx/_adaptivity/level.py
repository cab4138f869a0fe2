"""What one level of a run produces."""

from dataclasses import dataclass
from typing import Any

from .._arrays import Floats
from .._discrete.control import Control
from .._discrete.space import Space
from .._history import Row
from .indicators import Indicators


@dataclass(frozen=True)
class Solution:
    """A solved level: all that output needs, and all that the run needs to go on."""

    state: Floats
    adjoint: Floats
    control: Control
    indicators: Indicators
    dual: Floats
    history: tuple[Row, ...]
    facts: dict[str, Any]
    """What the summary says beyond the last row."""
    run: dict[str, Any]
    """What holds for all levels: the problem in words, the options and the versions."""
    stop_reason: str | None

    @property
    def space(self) -> Space:
        return self.control.support.space
