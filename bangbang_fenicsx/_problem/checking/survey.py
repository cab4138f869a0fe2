"""Probe the data on the first mesh, so that what makes no sense is refused before the solve."""

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Floats, Ints, chunks
from ..._base.errors import InputError, format_point
from ..._base.parallel import collectively, total, warn
from ..._cutting import geometry, reference
from ..._data.piecewise import Piecewise, Place
from ..._data.values import Datum
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Patch

_SAMPLES = 20_000
"""About so many points probe the data, however coarse the initial mesh."""


class Survey:
    """All methods but `points` are collective."""

    def __init__(self, mesh: LabelledMesh) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        self.anchored = np.zeros(mesh.size, bool)
        """The cells at which a boundary condition determines the level of the state."""
        self.absorbing = np.zeros(mesh.size, bool)
        """Those in which a term of the equation does."""
        self.temperatures: list[float] = []
        """The constant ambients and Dirichlet values."""
        self._divisions = max(2, int((_SAMPLES / mesh.global_size) ** (1 / mesh.dim)))

    def patch(self, place: Place | None) -> Patch:
        return place.patch(self.mesh) if place else Patch.whole(self.mesh)

    def points(self, patch: Patch, is_constant: bool = False, inside: bool = True) -> Iterator[tuple[slice, Floats]]:
        """Batches of simplices, each with a lattice in all of them."""
        lattice = reference.lattice(patch.dim, 1 if is_constant else self._divisions)[0]
        # Just inside, and off any line through a vertex, where a datum may have an integrable singularity.
        skew = np.sqrt([2.0, 3.0, 5.0, 7.0][: patch.dim + 1])
        probes = lattice + 1e-6 * inside * (skew / skew.sum() - lattice)
        for part in chunks(len(patch), len(lattice)):
            yield part, geometry.map_points(patch.corners(part), probes)

    def probe(self, datum: Piecewise[Datum] | Datum, place: Place | None = None) -> Ints:
        """Check a datum, and return the cells at which it is positive somewhere."""
        patch = self.patch(place)
        positive, stretched = np.zeros(len(patch), bool), []
        with collectively(self.comm):
            for each, rows in (
                [(datum, np.arange(len(patch)))] if isinstance(datum, Datum) else datum.parts(patch.labels)
            ):
                is_constant = each.tape.constant is not None
                if is_constant and len(rows):
                    positive[rows] = each(patch.corners(rows[:1]).mean(axis=1).T)[0] > 0
                for part, points in () if is_constant else self.points(patch[rows]):
                    positive[rows[part]] = (each(points) > 0).any(axis=0)
                    for point in points[:, each.tape.is_stretched(points)].T[:1] if each.tape.fields else ():
                        stretched.append(f"{each.tape.place}: {each.tape.lack(point, strictly=True)}")
                if each.sign == "positive" and not is_constant:  # and it must not vanish on an edge
                    for _, points in self.points(patch[rows], inside=False):
                        each.check(np.where(each.tape(points) == 0, 0.0, 1.0), points)
        for lack in [text for found in self.comm.allgather(stretched[:1]) for text in found][:1]:
            warn(self.comm, f'{lack}. The nearest data are used there. If that is meant, set outside = "nearest".')
        return patch.cells[positive]

    def refuse_floating_parts(self) -> None:
        """Spread what determines the state through each connected part: within ranks, and then across them."""
        mesh, anchored = self.mesh, self.anchored | self.absorbing
        if not total(self.comm, mesh.exterior.any(axis=1) & ~anchored):
            return
        import scipy.sparse.csgraph

        cells, facets = np.nonzero(~mesh.exterior)
        numbers = mesh.facet_numbers[cells, facets]
        size = mesh.size + numbers.max(initial=0) + 1
        graph = scipy.sparse.coo_array((np.ones(len(cells)), (cells, mesh.size + numbers)), shape=(size, size))
        part = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][: mesh.size]
        while True:
            anchored = np.isin(part, part[anchored])
            reached = cells[mesh.sum_over_sides(cells, facets, anchored[cells, None].astype(float))[:, 0] > 0]
            if not total(self.comm, ~anchored[reached]):
                break
            anchored[reached] = True
        with collectively(self.comm):
            if not anchored.all():
                raise InputError(
                    f"boundary: the part of the mesh around {format_point(Patch.whole(mesh).centre(~anchored))} has "
                    "neither a Dirichlet or Robin boundary nor reaction, so its state is not determined. Give it one "
                    "of them."
                )
