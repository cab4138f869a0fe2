"""The constraint that the integral of all controls together is at most a budget."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._data.signals import Formula, to_signal
from ..._fem.constraints import BUDGET_TOLERANCE, Constraints, Standing
from ..._fem.control import Control
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs

KEYS = ("budget",)
_KEY = "constraints.budget"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Budget | None":
    amount = to_signal(table.get("budget", math.inf), _KEY, inputs.formulas)
    if amount == -math.inf:
        raise InputError(f"{_KEY}: no control can keep a budget of -inf. Give a number.")
    return Budget(amount) if float(amount) < math.inf else None


@dataclass(frozen=True)
class Budget:
    amount: float | Formula

    def check(self, survey: Survey) -> None:
        """What the lower bounds need changes with a curved mesh, so each level checks it."""

    def fingerprint(self, digests: Digests) -> None:
        digests.text(_KEY, repr(self.amount if isinstance(self.amount, Formula) else self.amount + 0.0))

    def standing(self, control: Control, state: Floats) -> list[Standing]:
        return [Standing.of(_KEY, 1, float(self.amount), control.integral, abs(float(self.amount)))]

    def add_to(self, constraints: Constraints) -> None:
        constraints.budget, controls = float(self.amount), constraints.controls
        if all(math.isfinite(each.law.lower) for each in controls.actuators):
            laws = [controls.actuators[number].law for number in controls.uniform]
            lowest = np.where(controls.unit_totals < 0, [each.upper for each in laws], [each.lower for each in laws])
            least = Control(controls.without_costs(), np.ones(controls.space.size), 0.0, lowest).integral
            if least - constraints.budget > 0.5 * BUDGET_TOLERANCE * abs(least):
                raise InputError(
                    f"{_KEY}: {constraints.budget:.6g} is below the {least:.6g} that the controls' lower bounds need. "
                    "Raise "
                    "it, or lower them."
                )
