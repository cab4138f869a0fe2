"""An inflow that is given by its total, such as watts, and is spread evenly over its place as that is meshed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._base.parallel import total
from ..._data.formulas.tape import Tape
from ..._data.piecewise import Piecewise, Place, Site
from ..._data.signals import Formula, to_signal
from ..._data.values import Datum
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Supply
from ..._mesh.labelled import LabelledMesh
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs


def read_total(value: Any, key: str, places: Sequence[Place], kind: str, inputs: Inputs) -> "Total":
    """From a table such as { total = 10 }, or from its number."""
    if isinstance(value, Mapping):
        value, key = check_table(value, key, ("total",), required=("total",))["total"], f"{key}.total"
    if not math.isfinite(amount := to_signal(value, key, inputs.formulas)):
        raise InputError(f"{key}: give a finite number.")
    return Total(key, kind, tuple(places), amount)


@dataclass
class Total:
    key: str
    kind: str
    """Its entry's in the balance."""
    places: tuple[Place, ...]
    amount: float | Formula
    _first_measure: float = math.nan

    def check(self, survey: Survey) -> None:
        self._first_measure = self._measure(survey.mesh)

    def fingerprint(self, digests: Digests) -> None:
        for place in self.places:
            digests.regions(self.key, [f"{self.amount!r} {each}" for each in place.labels], place)

    def balance(self, site: Site, region: int) -> Balance | None:
        count = sum(each.holds(site, region) for each in self.places)
        amount = self.amount.tape.expression if isinstance(self.amount, Formula) else self.amount
        return Supply(count * (amount / self._first_measure)) if count else None

    def add_to(self, equation: Equation) -> None:
        mesh = equation.space.mesh
        density = Datum(Tape(float(self.amount) / self._measure(mesh), self.key))
        for place in self.places:
            equation.add_source(place.patch(mesh), Piecewise.throughout(density, place), self.kind, is_total=True)

    def _measure(self, mesh: LabelledMesh) -> float:
        return total(mesh.comm, [each.patch(mesh).measures.sum() for each in self.places])
