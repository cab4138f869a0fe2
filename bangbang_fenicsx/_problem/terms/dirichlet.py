"""The condition y = value."""

from dataclasses import dataclass

from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Place, Site
from ..._data.values import Datum
from ..._fem.equation import Equation, Fixed
from ..._fem.forms import Balance
from ..checking.digests import Digests
from ..checking.survey import Survey


@dataclass(frozen=True)
class _Held(Balance):
    value: Expression

    def prescribed(self) -> Expression:
        return self.value


@dataclass(frozen=True)
class Dirichlet:
    name: str
    place: Place
    value: Datum
    zero: Datum

    def check(self, survey: Survey) -> None:
        survey.probe(self.value, self.place)
        survey.anchored[survey.patch(self.place).cells] = True
        if self.place.labels.any():
            survey.temperatures.append(self.value.tape.constant or 0.0)

    def fingerprint(self, digests: Digests) -> None:
        text = f"dirichlet{self.value.tape.digest()}{self.zero.tape.digest()}"
        digests.regions("boundary", [text] * len(self.place.labels), self.place)

    def balance(self, site: Site, region: int) -> Balance | None:
        return _Held(self.value.expression) if self.place.holds(site, region) else None

    def add_to(self, equation: Equation) -> None:
        equation.fixed.append(Fixed(self.name, self.place.patch(equation.space.mesh), self.value))
