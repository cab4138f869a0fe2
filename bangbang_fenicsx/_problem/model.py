"""A problem once it is resolved: what the discretisation reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._arrays import Bools, Ints
from .._control.law import ControlLaw
from .._data.values import Datum
from .._mesh.labelled import LabelledMesh


@dataclass(frozen=True)
class Piecewise:
    """A datum for each region. A region is a cell label: cells on which all inputs agree."""

    by_region: tuple[Datum, ...]

    def parts(self, labels: Ints) -> Iterator[tuple[Datum, Ints]]:
        """Each distinct datum with the positions of its labels; in the same order on all ranks."""
        for datum in dict.fromkeys(self.by_region):
            yield datum, np.flatnonzero(np.array([each is datum for each in self.by_region])[labels])

    @property
    def is_constant(self) -> bool:
        """Whether it is a number on each region."""
        return all(datum.tape.constant is not None for datum in self.by_region)


@dataclass(frozen=True)
class Condition:
    """y = value for "dirichlet", and otherwise diffusion ∂y/∂n + coefficient y = value."""

    kind: Literal["dirichlet", "neumann", "robin"]
    value: Datum
    coefficient: Datum


@dataclass(frozen=True)
class ExactSolution:
    state: Datum
    adjoint: Datum


@dataclass(frozen=True)
class Model:
    mesh: LabelledMesh
    """Its cell labels are the regions, and its boundary labels index `conditions`."""
    law: ControlLaw
    diffusion: Piecewise
    reaction: Piecewise
    source: Piecewise
    target: Piecewise
    controlled: Bools
    observed: Bools
    """Whether the control acts, and the target is tracked, in each region."""
    conditions: tuple[Condition, ...]
    """The first is y = 0, for the facets that no condition names."""
    exact: ExactSolution | None


def boundary_facets(mesh: LabelledMesh, label: int) -> tuple[Ints, Ints]:
    """The boundary facets with a label, each as a cell and its number there."""
    cells, facets = np.nonzero(mesh.exterior)
    chosen = mesh.facet_labels[cells, facets] == label
    return cells[chosen], facets[chosen]
