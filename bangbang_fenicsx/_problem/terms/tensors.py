"""The diffusion as users give it: a value, a diagonal, or a symmetric and positive definite tensor."""

from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError, format_point
from ..._data.formulas.terminals import state_symbol
from ..._data.state_functions import StateFunction
from ..._data.values import to_components
from ..reading.inputs import Inputs

KEY = "equation.diffusion"
_ASYMMETRY = 1e-9
"""Of the diagonal: what round-off leaves between two entries that are meant to be equal."""


def read_tensor(
    value: Any, key: str, inputs: Inputs, found: list[tuple[StateFunction, ...]]
) -> tuple[StateFunction, ...]:
    """Its entries, row by row. A single value stands on the diagonal. They are added to `found` as well."""
    dim, formulas = inputs.mesh.dim, inputs.formulas
    given = to_components(value, key, formulas, state_symbol(dim))
    lengths = [len(row) if isinstance(row, list) else None for row in given] if isinstance(given, list) else []
    if lengths == [dim] * dim:
        found.append(tuple(StateFunction.read(given[i][j], key, formulas) for i, j in np.ndindex(dim, dim)))
    elif isinstance(given, list) and lengths != [None] * dim:
        raise InputError(
            f"{key}: in {dim}D, give one value, a diagonal of {dim}, or a tensor of {dim} rows with {dim} each; "
            f"found {value!r:.60}."
        )
    else:
        zero, *diagonal = (StateFunction.read(each, key, formulas) for each in (0, *(given if lengths else [given])))
        found.append(tuple(diagonal[i % len(diagonal)] if i == j else zero for i, j in np.ndindex(dim, dim)))
    return found[-1]


def is_scalar(entries: tuple[StateFunction, ...]) -> bool:
    """Whether it was given as one value."""
    return len(entries) == 1 or entries[0] is entries[-1]


def check_tensors(tensors: Floats, points: Floats) -> None:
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
            raise InputError(f"{KEY}: at {format_point(points[row])} it is [{shown}], which is not {fault}.")
