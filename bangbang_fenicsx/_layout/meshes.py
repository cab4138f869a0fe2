"""The mesh on which a layout is searched, and that on which zones are tagged."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import largest, total
from .._cutting import reference
from .._data.piecewise import Place
from .._mesh.groups import label_by_membership
from .._mesh.labelled import LabelledMesh
from .._mesh.refinement import refine
from .._problem.model import Model

_UNKNOWNS_PER_CELL = {1: 2.0, 2: 2.0, 3: 1.65}


def quadratic_unknowns(mesh: LabelledMesh) -> float:
    """Roughly."""
    return _UNKNOWNS_PER_CELL[mesh.dim] * mesh.global_size


def refined_at(
    model: Model, tagged: LabelledMesh, place: Place, width: float, unknowns: int
) -> tuple[Model, LabelledMesh]:
    """The model, on a mesh whose simplices of a place have that width, as far as so many unknowns allow. Collective.

    `tagged` is the model's mesh under other labels, and is refined alike.
    """
    mesh, comm = model.mesh, model.mesh.comm
    base = 1 + int(max(largest(comm, tagged.cell_labels), largest(comm, tagged.facet_labels)))
    while (bisections := _bisections(mesh, place, width, unknowns)) is not None:
        both = {
            key: base * getattr(mesh, key).astype(np.int64) + getattr(tagged, key)
            for key in ("cell_labels", "facet_labels")
        }
        fine = refine(replace(mesh, **both), bisections).mesh
        (cells, own_cells), (facets, own_facets) = np.divmod(fine.cell_labels, base), np.divmod(fine.facet_labels, base)
        mesh = model.shaped(replace(fine, cell_labels=cells.astype(np.int32), facet_labels=facets.astype(np.int32)))
        tagged = replace(tagged, mesh=fine.mesh, curves=fine.curves, cell_labels=own_cells, facet_labels=own_facets)
    return replace(model, mesh=mesh), tagged


def _bisections(mesh: LabelledMesh, place: Place, width: float, unknowns: int) -> Ints | None:
    """One for each of the widest cells at the place. None if none is needed, or affordable."""
    patch, result = place.patch(mesh), np.zeros(mesh.size, int)
    if not patch.dim:
        return None
    edges = patch.corners()[:, reference.entities(patch.dim, 1)]
    lengths = np.linalg.norm(edges[:, :, 0] - edges[:, :, 1], axis=2).max(axis=1, initial=0)
    result[patch.cells[lengths > max(width, 0.75 * largest(mesh.comm, lengths))]] = 1
    growth = 1 + mesh.dim * total(mesh.comm, result) / mesh.global_size  # the neighbours are split too
    return result if growth > 1 and growth * quadratic_unknowns(mesh) <= unknowns else None


def with_zones(
    tagged: LabelledMesh, model: Model, place: Place, corners: Floats, zones: Ints, names: list[str]
) -> LabelledMesh:
    """With a tag for each zone. The simplices of the place are given by their corners. Collective."""
    from scipy.spatial import KDTree

    patch, kind = place.patch(model.mesh), "facet" if place.on_facets else "cell"
    labels, own = (
        getattr(tagged, f"{kind}_labels"),
        zones[KDTree(corners.mean(axis=1)).query(patch.corners().mean(axis=1))[1]],
    )
    rows = patch.cells if patch.facets is None else np.ravel_multi_index((patch.cells, patch.facets), labels.shape)
    groups = {tag: np.isin(labels.ravel(), list(each)) for tag, each in getattr(tagged, f"{kind}_tags").items()}
    found, tags = label_by_membership(
        tagged.comm, labels.size, groups | {name: rows[own == n] for n, name in enumerate(names)}
    )
    if place.on_facets:
        return replace(tagged, facet_labels=found.reshape(labels.shape), facet_tags=tags)
    return replace(tagged, cell_labels=found, cell_tags=tags)
