"""The term -div(diffusion ∇y), with a number or a symmetric tensor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import ufl

from ..._base.parallel import collectively, warn
from ..._cutting import reference
from ..._data.piecewise import Piecewise, Site, components
from ..._data.values import Datum
from ..._fem.conduction import Entries
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Diffusive
from ..._fem.support import least_degree
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs
from .conductivity import VaryingDiffusion
from .tensors import KEY, check_tensors, is_scalar, read_tensor
from .thin_layers import NOTICEABLE, hidden_resistance, lost_resistance

KEYS = ("diffusion",)


def read(table: Mapping[str, Any], inputs: Inputs) -> "Diffusion | TensorDiffusion | VaryingDiffusion":
    """A number stays one, unless another region has a tensor."""
    found: list[Entries] = []
    convert = partial(read_tensor, inputs=inputs, found=found)
    functions = inputs.cells.datum(KEY, table.get("diffusion", 1.0), convert, 1.0, cover=True)
    are_scalars = all(map(is_scalar, found))
    if any(each.takes_state for entries in found for each in entries):
        inputs.is_linear = False
        return VaryingDiffusion(functions, are_scalars, inputs.mesh.dim)
    data = inputs.cells.mapped(functions, partial(_to_data, inputs.mesh.dim))
    return Diffusion(data) if are_scalars else TensorDiffusion(data)


def _to_data(dim: int, entries: Entries) -> tuple[Datum, ...]:
    return tuple(Datum(each.tape, "any" if number % (dim + 1) else "positive") for number, each in enumerate(entries))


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
        digests.datum(KEY, self.data)

    def balance(self, site: Site, region: int) -> Balance | None:
        return None if site != "cells" else Diffusive(self.data.by_region[region].expression)

    def add_to(self, equation: Equation) -> None:
        degree = least_degree(equation.space.degree, self.data)
        coefficients = equation.project(equation.cells, self.data, degree).coefficients
        equation.balances.append(Diffusive(equation.coefficients.polynomials("diffusion", degree, coefficients)))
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
                    check_tensors(np.stack([each(points) for each in entries], axis=1).reshape(-1, dim, dim), points.T)
        self.layered.extend(_with_thin_layers(survey, components(self.tensors)[:: dim + 1]))

    def fingerprint(self, digests: Digests) -> None:
        digests.entries(KEY, self.tensors)

    def balance(self, site: Site, region: int) -> Balance | None:
        if site != "cells":
            return None
        entries = [each.expression for each in self.tensors.by_region[region]]
        dim = round(len(entries) ** 0.5)
        return Diffusive(ufl.as_matrix([entries[i * dim :][:dim] for i in range(dim)]))

    def add_to(self, equation: Equation) -> None:
        dim, entries = equation.space.dim, components(self.tensors)
        degree = least_degree(equation.space.degree, *entries)
        coefficients = np.empty((len(equation.cells), len(reference.nodes(dim, degree)), dim, dim))
        for i, j in zip(*np.triu_indices(dim), strict=True):
            projection = equation.project(equation.cells, entries[i * dim + j], degree)
            coefficients[:, :, i, j] = coefficients[:, :, j, i] = projection.coefficients
        equation.balances.append(Diffusive(equation.coefficients.polynomials("diffusion", degree, coefficients)))
        means = np.einsum("naij,a->nij", coefficients, reference.mass(dim, degree).sum(axis=0))
        with collectively(equation.space.comm):
            if degree:  # a finer mesh sees more of it
                check_tensors(means, equation.cells.corners().mean(axis=1))
        equation.scale += np.einsum("nii->n", means) / dim
        equation.conductivity = means
        equation.lost_resistance = max((lost_resistance(equation.cells, each) for each in self.layered), default=0.0)


def _with_thin_layers(survey: Survey, diagonal: list[Piecewise[Datum]]) -> list[Piecewise[Datum]]:
    """With a warning."""
    shares = [hidden_resistance(survey.patch(None), each) for each in diagonal]
    if max(shares) > NOTICEABLE:
        warn(
            survey.comm,
            f"{KEY}: it has a layer that is thinner than the cells, with {max(shares):.0%} of the part's resistance. "
            "That is lost until the mesh resolves it. Fit the mesh to the layer, and give the diffusion by region.",
        )
    return [each for each, share in zip(diagonal, shares, strict=True) if share > NOTICEABLE]
