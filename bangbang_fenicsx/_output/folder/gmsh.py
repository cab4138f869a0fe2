"""A mesh with its tags, in Gmsh's format 2.2. A curved one is written with quadratic cells."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._cutting import reference
from ..._fem.space import Space
from ..._mesh.labelled import LabelledMesh, Name
from .nodes import VTK_ORDER

_KINDS = {(0, 1): 15, (1, 2): 1, (2, 3): 2, (3, 4): 4, (2, 6): 9, (3, 10): 11}
"""By dimension and number of nodes."""


def as_gmsh(mesh: LabelledMesh) -> str:
    """Collective."""
    space, dim = Space(replace(mesh, cuts=frozenset()), 2 if mesh.curves else 1), mesh.dim
    own = space.global_dofs(space.cell_dofs)
    arrays = (_points(space), own, mesh.cell_labels, mesh.facet_labels)
    points, cells, cell_labels, facet_labels = (np.concatenate(mesh.comm.allgather(each)) for each in arrays)
    facets, facet_labels = (
        np.sort(cells[:, reference.entities(dim, dim - 1)], axis=2)[facet_labels > 0],
        facet_labels[facet_labels > 0],
    )
    facets, first = np.unique(facets, axis=0, return_index=True)
    cells = cells[:, [*VTK_ORDER[dim][:8], *VTK_ORDER[dim][:7:-1]]] if mesh.curves else cells
    vertices = {
        tag: np.array([[np.abs(points - point).sum(axis=1).argmin()] for point in each])
        for tag, each in mesh.point_tags.items()
    }
    groups = [
        (dim, {tag: cells[np.isin(cell_labels, list(each))] for tag, each in mesh.cell_tags.items()}),
        (dim - 1, {tag: facets[np.isin(facet_labels[first], list(each))] for tag, each in mesh.facet_tags.items()}),
        (0, vertices),
    ]
    blocks = [(each, *block) for each, members in groups for block in _numbered(members)]
    blocks.append((dim, 0, None, cells[~np.isin(cell_labels, list(frozenset().union(*mesh.cell_tags.values())))]))
    elements = [
        f"{_KINDS[each, len(row)]} 2 {number} {max(number, 1)} {' '.join(map(str, row))}"
        for each, number, _, rows in blocks
        for row in (rows + 1).tolist()
    ]
    sections = {
        "PhysicalNames": [f'{each} {number} "{name}"' for each, number, name, _ in blocks if name],
        "Nodes": [
            f"{n} {x!r} {y!r} {z!r}" for n, (x, y, z) in enumerate(np.pad(points, ((0, 0), (0, 3 - dim))).tolist(), 1)
        ],
        "Elements": [f"{number} {each}" for number, each in enumerate(elements, start=1)],
    }
    parts = ("\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}\n"]) for name, lines in sections.items())
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(parts)


def _points(space: Space) -> Floats:
    if (curves := space.mesh.curves) is None:
        return space.points
    dofs, shifts = space.cell_dofs[curves.cells], curves.at(reference.nodes(space.dim, 2), np.arange(len(curves.cells)))
    counts = np.maximum(space.add_up(dofs, np.ones(dofs.shape)), 1)
    return space.points + np.transpose([space.add_up(dofs, each) / counts for each in np.moveaxis(shifts, 2, 0)])


def _numbered(groups: Mapping[Name, Ints]) -> Iterator[tuple[int, str | None, Ints]]:
    """Each name goes with a number of the same elements, or gets a new one."""
    numbers = {tag: rows for tag, rows in groups.items() if isinstance(tag, int)}
    spare = max([0, *numbers])
    for name, rows in ((tag, rows) for tag, rows in groups.items() if isinstance(tag, str)):
        if (number := next((tag for tag, other in numbers.items() if np.array_equal(rows, other)), None)) is None:
            number = spare = spare + 1
        yield number, name, numbers.pop(number, rows)
    yield from ((number, None, rows) for number, rows in numbers.items())
