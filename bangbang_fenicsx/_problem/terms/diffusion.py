"""The term -div(diffusion ∇y), with a number or a symmetric tensor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import ufl

from ..._base.arrays import Floats
from ..._base.errors import InputError, format_point
from ..._base.parallel import collectively, warn
from ..._cutting import reference
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, components
from ..._data.values import Datum, to_components, to_datum
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Field
from ..._fem.support import least_degree
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs
from .thin_layers import NOTICEABLE, hidden_resistance, lost_resistance

KEYS = ("diffusion",)
_KEY = "equation.diffusion"
_ASYMMETRY = 1e-9
"""Of the diagonal: what round-off leaves between two entries that are meant to be equal."""


def read(table: Mapping[str, Any], inputs: Inputs) -> "Diffusion | TensorDiffusion":
    """A number stays one, unless another region has a tensor."""
    are_scalars: list[bool] = []
    convert = partial(_to_tensor, inputs=inputs, are_scalars=are_scalars)
    data = inputs.cells.datum(_KEY, table.get("diffusion", 1.0), convert, 1.0, cover=True)
    return Diffusion(data) if all(are_scalars) else TensorDiffusion(data)


def _to_tensor(value: Any, key: str, inputs: Inputs, are_scalars: list[bool]) -> tuple[Datum, ...]:
    """Its entries, row by row."""
    dim, given = inputs.mesh.dim, to_components(value, key, inputs.formulas)
    are_scalars.append(not isinstance(given, list))
    lengths = [len(row) if isinstance(row, list) else None for row in given] if isinstance(given, list) else []
    if lengths == [dim] * dim:
        pairs = np.ndindex(dim, dim)
        return tuple(to_datum(given[i][j], key, inputs.formulas, "positive" if i == j else "any") for i, j in pairs)
    if not are_scalars[-1] and lengths != [None] * dim:
        raise InputError(
            f"{key}: in {dim}D, give one value, a diagonal of {dim}, or a tensor of {dim} rows with {dim} each; "
            f"found {value!r:.60}."
        )
    diagonal = [to_datum(each, key, inputs.formulas, "positive") for each in (given if lengths else [given])]
    return tuple(diagonal[i % len(diagonal)] if i == j else inputs.zero for i, j in np.ndindex(dim, dim))


@dataclass(frozen=True)
class _Conduction(Balance):
    coefficient: Expression

    def flux(self, state: Field) -> Expression:
        return self.coefficient * state.gradient


@dataclass(frozen=True)
class Diffusion:
    tensors: Piecewise[tuple[Datum, ...]]
    layered: list[Piecewise[Datum]] = field(default_factory=list)
    """The entries with layers that the first mesh hides."""

    @property
    def data(self) -> Piecewise[Datum]:
        return components(self.tensors)[0]

    def check(self, survey: Survey) -> None:
        survey.probe(self.data)
        self.layered.extend(_with_thin_layers(survey, [self.data]))

    def fingerprint(self, digests: Digests) -> None:
        digests.datum(_KEY, self.data)

    def balance(self, on_facets: bool, region: int) -> Balance | None:
        return None if on_facets else _Conduction(self.data.by_region[region].expression)

    def add_to(self, equation: Equation) -> None:
        degree = least_degree(equation.space.degree, self.data)
        coefficients = equation.project(equation.cells, self.data, degree).coefficients
        equation.balances.append(_Conduction(equation.coefficients.polynomials("diffusion", degree, coefficients)))
        means = coefficients @ reference.mass(equation.space.dim, degree).sum(axis=0)
        equation.scale += means
        equation.conductivity = means[:, None, None]
        equation.lost_resistance = max((lost_resistance(equation.cells, each) for each in self.layered), default=0.0)


@dataclass(frozen=True)
class TensorDiffusion:
    tensors: Piecewise[tuple[Datum, ...]]
    layered: list[Piecewise[Datum]] = field(default_factory=list)
    """The entries with layers that the first mesh hides."""

    def check(self, survey: Survey) -> None:
        cells, dim = survey.patch(None), survey.mesh.dim
        for entry in components(self.tensors):
            survey.probe(entry)
        with collectively(survey.comm):
            for entries, rows in self.tensors.parts(cells.labels):
                is_constant = all(each.tape.constant is not None for each in entries)
                for _, batch in survey.points(cells[rows[: 1 if is_constant else None]], is_constant):
                    points = batch.reshape(dim, -1)
                    _check(np.stack([each(points) for each in entries], axis=1).reshape(-1, dim, dim), points.T)
        self.layered.extend(_with_thin_layers(survey, components(self.tensors)[:: dim + 1]))

    def fingerprint(self, digests: Digests) -> None:
        digests.entries(_KEY, self.tensors)

    def balance(self, on_facets: bool, region: int) -> Balance | None:
        if on_facets:
            return None
        entries = [each.expression for each in self.tensors.by_region[region]]
        dim = round(len(entries) ** 0.5)
        return _Conduction(ufl.as_matrix([entries[i * dim :][:dim] for i in range(dim)]))

    def add_to(self, equation: Equation) -> None:
        dim, entries = equation.space.dim, components(self.tensors)
        degree = least_degree(equation.space.degree, *entries)
        coefficients = np.empty((len(equation.cells), len(reference.nodes(dim, degree)), dim, dim))
        for i, j in zip(*np.triu_indices(dim), strict=True):
            projection = equation.project(equation.cells, entries[i * dim + j], degree)
            coefficients[:, :, i, j] = coefficients[:, :, j, i] = projection.coefficients
        equation.balances.append(_Conduction(equation.coefficients.polynomials("diffusion", degree, coefficients)))
        means = np.einsum("naij,a->nij", coefficients, reference.mass(dim, degree).sum(axis=0))
        with collectively(equation.space.comm):
            if degree:  # a finer mesh sees more of it
                _check(means, equation.cells.corners().mean(axis=1))
        equation.scale += np.einsum("nii->n", means) / dim
        equation.conductivity = means
        equation.lost_resistance = max((lost_resistance(equation.cells, each) for each in self.layered), default=0.0)


def _with_thin_layers(survey: Survey, diagonal: list[Piecewise[Datum]]) -> list[Piecewise[Datum]]:
    """With a warning."""
    shares = [hidden_resistance(survey.patch(None), each) for each in diagonal]
    if max(shares) > NOTICEABLE:
        warn(
            survey.comm,
            f"{_KEY}: it has a layer that is thinner than the cells, with {max(shares):.0%} of the part's resistance. "
            "That is lost until the mesh resolves it. Fit the mesh to the layer, and give the diffusion by region.",
        )
    return [each for each, share in zip(diagonal, shares, strict=True) if share > NOTICEABLE]


def _check(tensors: Floats, points: Floats) -> None:
    roots = np.sqrt(np.einsum("nii->ni", tensors))
    scaled = tensors / roots[:, :, None] / roots[:, None]
    faults = {
        "symmetric. Give the same entries above and below its diagonal": np.abs(scaled - scaled.mT) > _ASYMMETRY,
        "positive definite. Heat would flow uphill in some direction; check the entries off its diagonal": (
            np.linalg.eigvalsh(scaled)[:, :1, None] < _ASYMMETRY
        ),
    }
    for fault, is_broken in faults.items():
        for row in np.flatnonzero(is_broken.any(axis=(1, 2)))[:1]:
            shown = ", ".join(f"[{format_point(each)[1:-1]}]" for each in tensors[row])
            raise InputError(f"{_KEY}: at {format_point(points[row])} it is [{shown}], which is not {fault}.")
