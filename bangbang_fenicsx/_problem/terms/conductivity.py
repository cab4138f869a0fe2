"""The term -div(diffusion ∇y), where the diffusion depends on the state."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._base.parallel import collectively, total
from ..._data.formulas.tape import Tape
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, Site
from ..._data.values import Datum
from ..._fem.conduction import Conduction, Entries, evaluate, is_positive
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Diffusive, Field
from ..._fem.support import Support
from ..._mesh.patch import Patch
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..checking.traps import warn_beyond_tables
from .tensors import KEY, check_tensors

_OTHER_STATES = (1.0, 300.0, 1e3, 0.0, -1.0)
"""Tried for the reference, if no ambient or Dirichlet value serves."""


@dataclass(frozen=True)
class _Varying(Balance):
    entries: Entries
    dim: int

    def flux(self, state: Field) -> Expression:
        return self._at(state, 0) * state.gradient

    def adjoint_flux(self, state: Field, adjoint: Field) -> Expression:
        return self._at(state, 0) * adjoint.gradient

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return ufl.dot(self._at(state, 1) * state.gradient, adjoint.gradient)

    def _at(self, state: Field, order: int) -> Expression:
        values = [each.at(state.value, self.dim)[order] for each in self.entries]
        return ufl.as_matrix([values[i * self.dim :][: self.dim] for i in range(self.dim)]) if values[1:] else values[0]


@dataclass
class VaryingDiffusion:
    tensors: Piecewise[Entries]
    is_scalar: bool
    dim: int
    _reference_state: float = math.nan

    @property
    def functions(self) -> Piecewise[Entries]:
        return self.tensors.map(lambda entries: entries[:1]) if self.is_scalar else self.tensors

    def check(self, survey: Survey) -> None:
        """It finds a state at which the diffusion is positive throughout."""
        cells, functions = survey.patch(None), self.functions
        survey.probe(
            functions.map(lambda each: Datum(Tape(sum(sum(one.tape.fields) for one in each), each[0].tape.place)))
        )
        for state in (*survey.temperatures, *_OTHER_STATES):
            if not total(survey.comm, ~is_positive(tensors := self._at_centres(cells, state))):
                self._reference_state = state
                with collectively(survey.comm):
                    check_tensors(tensors, cells.corners().mean(axis=1))
                return
        tried = ", ".join(f"{each:g}" for each in dict.fromkeys((*survey.temperatures, *_OTHER_STATES)))
        raise InputError(f"{KEY}: it is not positive throughout at any of the states {tried}. Check its formula.")

    def fingerprint(self, digests: Digests) -> None:
        digests.regions(KEY, ("".join(each.tape.digest() for each in entries) for entries in self.tensors.by_region))

    def balance(self, site: Site, region: int) -> Balance | None:
        return _Varying(self.functions.by_region[region], self.dim) if site == "cells" else None

    def add_to(self, equation: Equation) -> None:
        tensors, support = (
            self._at_centres(equation.cells, self._reference_state),
            Support(equation.space, equation.cells),
        )
        plain = tensors[:, None, 0, 0] if self.is_scalar else tensors[:, None]
        equation.balances.append(Diffusive(equation.coefficients.polynomials("diffusion", 0, plain)))
        equation.scale += np.einsum("nii->n", tensors) / tensors.shape[1]
        equation.conductivity, equation.is_symmetric = tensors, False
        equation.nonlinear.append(Conduction(support, self.functions, self._reference_state, tensors))
        equation.residuals.append(partial(warn_beyond_tables, support, self.functions))

    def _at_centres(self, cells: Patch, state: float) -> Floats:
        width = 1 if self.is_scalar else self.dim
        result = np.empty((len(cells), width, width))
        for entries, rows in self.functions.parts(cells.labels):
            result[rows] = evaluate(entries, cells.corners(rows).mean(axis=1).T, np.full(len(rows), state))
        return result
