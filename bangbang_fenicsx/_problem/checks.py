"""Refuse, before the solve, a problem that makes no sense."""

import math

import numpy as np

from .._arrays import Bools, Floats, chunks
from .._control.law import ControlLaw
from .._data.values import Datum
from .._errors import InputError, format_point
from .._mesh.labelled import LabelledMesh
from .._parallel import collectively, total
from .._simplex import geometry, reference
from .model import Model, boundary_facets

_SAMPLES = 20_000
"""About so many points probe the data, however coarse the initial mesh."""


def check_law(law: ControlLaw) -> None:
    for name in ("tikhonov", "sparsity"):
        if not 0 <= (weight := getattr(law, name)) < math.inf:
            raise InputError(
                f"objective.{name}: the weight is {weight:g}. It must be finite and not negative; 0 turns the term off."
            )
    if not law.lower < law.upper:
        raise InputError(
            f"control.lower: {law.lower:g} is not below control.upper = {law.upper:g}. Give lower < upper."
        )
    for name in ("lower", "upper"):
        bound = abs(getattr(law, name))
        if bound > 1e100 and not (law.tikhonov and math.isinf(bound)):
            raise InputError(
                f"control.{name}: give a finite bound below 1e100, or inf together with objective.tikhonov > 0; "
                "without that term there may be no optimum."
            )


def check_data(model: Model) -> None:
    """Probe all data, and refuse an equation that does not determine the state. Collective."""
    mesh = model.mesh
    anchored = np.zeros(mesh.size, bool)
    facets_of = [boundary_facets(mesh, label) for label in range(len(model.conditions))]
    divisions = max(2, int((_SAMPLES / mesh.global_size) ** (1 / mesh.dim)))
    with collectively(mesh.comm):
        for name in ("diffusion", "reaction", "source", "target"):
            for datum, cells in getattr(model, name).parts(mesh.cell_labels):
                positive = _probe(datum, mesh.corners(cells), divisions)
                anchored[cells] |= positive & (name == "reaction")
        for datum in (model.exact.state, model.exact.adjoint) if model.exact else ():
            _probe(datum, mesh.corners(), divisions)
        for condition, (cells, facets) in zip(model.conditions, facets_of, strict=True):
            corners = mesh.facet_corners(cells, facets)
            _probe(condition.value, corners, divisions)
            anchored[cells[_probe(condition.coefficient, corners, divisions) | (condition.kind == "dirichlet")]] = True
    if any(condition.kind != "dirichlet" for condition in model.conditions):
        _check_anchored(mesh, anchored)


def _probe(datum: Datum, corners: Floats, divisions: int) -> Bools:
    """Check a datum on a lattice in each simplex, and say in which it is positive somewhere."""
    lattice = reference.lattice(corners.shape[1] - 1, divisions if datum.tape.constant is None else 1)[0]
    # Just inside, and off any line through a vertex, where a datum may have an integrable singularity.
    skew = np.sqrt([2.0, 3.0, 5.0, 7.0][: corners.shape[1]])
    probes = lattice + 1e-6 * (skew / skew.sum() - lattice)
    positive = np.zeros(len(corners), bool)
    for part in chunks(len(corners), len(lattice)):
        positive[part] = (datum(geometry.map_points(corners[part], probes)) > 0).any(axis=0)
        if datum.sign == "positive":  # and it must not vanish on an edge
            points = geometry.map_points(corners[part], lattice)
            datum.check(np.where(datum.tape(points) == 0, 0.0, 1.0), points)
    return positive


def _check_anchored(mesh: LabelledMesh, anchored: Bools) -> None:
    """Spread "anchored" through each connected part of the mesh, within ranks and then across them."""
    import scipy.sparse.csgraph

    cells, facets = np.nonzero(~mesh.exterior)
    numbers = mesh.facet_numbers[cells, facets]
    size = mesh.size + numbers.max(initial=0) + 1
    graph = scipy.sparse.coo_array((np.ones(len(cells)), (cells, mesh.size + numbers)), shape=(size, size))
    part = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][: mesh.size]
    while True:
        anchored = np.isin(part, part[anchored])
        reached = cells[mesh.sum_over_sides(cells, facets, anchored[cells, None].astype(float))[:, 0] > 0]
        if not total(mesh.comm, ~anchored[reached]):
            break
        anchored[reached] = True
    with collectively(mesh.comm):
        if not anchored.all():
            centre = mesh.corners(np.flatnonzero(~anchored)[:1])[0].mean(axis=0)
            raise InputError(
                f"boundary: the part of the mesh around {format_point(centre)} has neither a Dirichlet or Robin "
                "boundary nor reaction, so its state is not determined. Give it one of them."
            )
