"""A term n(x, y) of the equation, or a further outflow through facets."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.parallel import warn
from ..._data.formulas.tape import Tape
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, Place, Site
from ..._data.state_functions import StateFunction
from ..._data.values import Datum
from ..._fem.equation import Equation, Inflow
from ..._fem.forms import Balance, Field
from ..._fem.loss import Loss
from ..._fem.support import Support
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Patch
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..checking.traps import warn_beyond_tables, warn_of_celsius
from ..reading.inputs import Inputs

KEYS = ("nonlinearity",)
_KEY = "equation.nonlinearity"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Nonlinearity | None":
    return read_nonlinearity(table["nonlinearity"], _KEY, None, inputs) if "nonlinearity" in table else None


def read_nonlinearity(value: Any, key: str, place: Place | None, inputs: Inputs) -> "Nonlinearity | None":
    """In the cells, or on the facets of a place."""
    found: list[StateFunction] = []
    functions = inputs.regions(place).datum(key, value, partial(_convert, inputs, found), 0)
    if all(each.tape.constant == 0 for each in found):
        return None
    if all(each.derivative.constant == 0 for each in found):
        if not inputs.formulas.defines("state"):
            raise InputError(f"{key}: it does not depend on `state`. Write that for the state; y is a coordinate.")
        warn(inputs.mesh.comm, f"{key}: `state` means your own definition here, so the term is linear. Rename that.")
    inputs.is_linear = False
    return Nonlinearity(key, place, functions, inputs.mesh.dim)


def _convert(inputs: Inputs, found: list[StateFunction], value: Any, key: str) -> StateFunction:
    found.append(StateFunction.read(value, key, inputs.formulas))
    return found[-1]


@dataclass(frozen=True)
class _LossBalance(Balance):
    function: StateFunction
    dim: int

    def rest(self, state: Field) -> Expression:
        return self.function.at(state.value, self.dim)[0]

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return self.function.at(state.value, self.dim)[1] * adjoint.value


@dataclass(frozen=True)
class Nonlinearity:
    key: str
    place: Place | None
    functions: Piecewise[StateFunction]
    dim: int

    def check(self, survey: Survey) -> None:
        patch = self._patch(survey.mesh)
        survey.probe(self.functions.map(lambda each: Datum(Tape(sum(each.tape.fields), each.tape.place))), self.place)
        for function, rows in self.functions.parts(patch.labels):
            (survey.anchored if patch.on_facets else survey.absorbing)[patch.cells[rows]] |= (
                function.derivative.constant != 0
            )
            warn_of_celsius(survey, function, patch[rows])

    def fingerprint(self, digests: Digests) -> None:
        texts = [f"nonlinearity{each.tape.digest()}" for each in self.functions.by_region]
        digests.regions("boundary" if self.place else _KEY, texts, self.place)

    def balance(self, site: Site, region: int) -> Balance | None:
        if not (self.place.holds(site, region) if self.place else site == "cells"):
            return None
        return _LossBalance(self.functions.by_region[region], self.dim)

    def add_to(self, equation: Equation) -> None:
        loss = Loss(Support(equation.space, self._patch(equation.space.mesh)), self.functions)
        equation.nonlinear.append(loss)
        equation.residuals += [
            loss.add_residuals,
            partial(warn_beyond_tables, loss.support, self.functions.map(lambda each: (each,))),
        ]
        equation.inflows.append(Inflow(self.key, "boundary" if self.place else "loss", loss.inflow))

    def _patch(self, mesh: LabelledMesh) -> Patch:
        patch = self.place.patch(mesh) if self.place else Patch.whole(mesh)
        return patch[np.array([each.tape.constant != 0 for each in self.functions.by_region])[patch.labels]]
