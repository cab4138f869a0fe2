"""Project a datum onto polynomials on each cell, with as much quadrature as the level needs.

Loads, objective and indicators see a datum only through this projection and the norm of the
remainder, so it is evaluated once a level. A low-order rule serves where the datum is smooth. Cells
where it blows up, peaks or jumps along a curve are subdivided, and then cut along the jump.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints, chunks, sum_by
from .._parallel import Comm, add_up, collectively
from .._simplex import reference
from .._simplex.cut import Pieces
from .sampling import Sampler, Samples
from .values import Datum

_MAX_DEPTH = 24
_WORK = 100_000
"""The sub-cells that one round may hold, beyond one for each cell of the mesh."""
_FLAT = 0.01
"""A jump is cut only once its curvature is below this, however small the feature."""


@dataclass(frozen=True)
class Quadrature:
    """How a level integrates its data."""

    degree: int
    tolerance: float | None
    """The relative error allowed in the integral of a datum, or None for the plain rule alone."""


@dataclass(frozen=True)
class Projection:
    coefficients: Floats
    """Nodal values, shape (cells, basis functions)."""
    remainder: Floats
    """The mean square of the datum minus its projection, on each cell."""
    unresolved: float = 0.0
    """The share of the datum's squared norm that lies where subdivision gave up."""


def project(
    comm: Comm, datum: Datum, corners: Callable[[Ints | slice], Floats], volumes: Floats, degree: int, quadrature: Quadrature
) -> Projection:
    """Project onto cells with the given volumes, whose corners are fetched by index. Collective."""
    sampler = Sampler(datum, corners(slice(0)).shape[2], degree, quadrature.degree)
    with collectively(comm):
        first = sampler.sample(len(volumes), corners)
    if quadrature.tolerance is None:
        return Projection(first.fit, first.remainder)
    return _Subdivision(comm, sampler, corners, volumes, quadrature.tolerance).improve(first)


class _Subdivision:
    """Rounds of subdivision. Their limits count all ranks, so the result does not depend on the partition."""

    def __init__(
        self, comm: Comm, sampler: Sampler, corners: Callable[[Ints], Floats], volumes: Floats, tolerance: float
    ) -> None:
        self.comm, self.sampler, self.corners, self.volumes = comm, sampler, corners, volumes
        self.tolerance, self.dim = tolerance, sampler.dim
        self.count, self.measure = add_up(comm, [len(volumes), volumes.sum()])

    def improve(self, first: Samples) -> Projection:
        pieces, samples = Pieces.whole(np.arange(len(self.volumes)), self.dim), first
        fresh_cut = np.zeros(len(pieces), bool)
        leaves: list[tuple[Pieces, Floats, Floats]] = []
        settled, unresolved = np.zeros(2), 0.0
        for depth in range(_MAX_DEPTH + 1):
            volumes = self.volumes[pieces.parent] * pieces.weight
            norms = np.stack([volumes * samples.size, volumes * samples.size**2])
            integral, square = add_up(self.comm, settled + norms.sum(axis=1))
            jumps = samples.jumps & ~fresh_cut
            halve = self._too_coarse(samples, jumps, volumes, integral)
            halved, cuts = add_up(self.comm, [halve.sum(), jumps.sum()])
            if depth == _MAX_DEPTH or halved * 2**self.dim > _WORK + self.count:
                rough = halve & ~jumps & (samples.error > 0.01 * samples.size)
                unresolved = max(unresolved, add_up(self.comm, [norms[1] @ rough])[0] / (square or 1.0))
                halve[:], halved = False, 0
            jumps &= ~halve & (depth < _MAX_DEPTH)
            done = ~halve & ~jumps
            settled += norms @ done
            if depth:
                leaves.append((pieces[done], samples.fit[done], samples.remainder[done]))
            if depth == _MAX_DEPTH or not halved + cuts:
                break
            with collectively(self.comm):
                halves, parts = self._halve(pieces[halve]), self._cut(pieces[jumps])
                pieces = Pieces.join([halves, parts])
                fresh_cut = np.arange(len(pieces)) >= len(halves)
                samples = self._sample(pieces)
        if leaves:
            parts_of, fits, remainders = zip(*leaves, strict=True)
            self._merge(Pieces.join(parts_of), np.concatenate(fits), np.concatenate(remainders), first)
        return Projection(first.fit, first.remainder, unresolved)

    def _too_coarse(self, samples: Samples, jumps: Bools, volumes: Floats, integral: float) -> Bools:
        coarse = volumes * samples.error > self.tolerance * integral / max(self.count, 1)
        # A flat cut misplaces a jump by curvature * width, but with zero mean: that may exceed the tolerance.
        width = (volumes[jumps] / self.measure) ** (1 / self.dim)
        curvature = samples.curvature[jumps]
        coarse[jumps] = (curvature > _FLAT) | (curvature * width > 30 * self.tolerance)
        return coarse | samples.peaks

    def _place(self, pieces: Pieces) -> Floats:
        return pieces.corners @ self.corners(pieces.parent)

    def _sample(self, pieces: Pieces) -> Samples:
        return self.sampler.sample(len(pieces), lambda part: self._place(pieces[part]))

    def _halve(self, pieces: Pieces) -> Pieces:
        points, cells = reference.lattice(self.dim, 2)
        return Pieces(
            np.repeat(pieces.parent, len(cells)),
            (points[cells] @ pieces.corners[:, None]).reshape(-1, self.dim + 1, self.dim + 1),
            np.repeat(pieces.weight / len(cells), len(cells)),
        )

    def _cut(self, pieces: Pieces) -> Pieces:
        batches = (pieces[part] for part in chunks(len(pieces), len(self.sampler.points)))
        return Pieces.join([self.sampler.cut_at_jumps(self._place(batch)).inside(batch) for batch in batches])

    def _merge(self, leaves: Pieces, fits: Floats, remainders: Floats, cellwise: Samples) -> None:
        """Overwrite the fit and remainder of the cells that the leaves fill."""
        degree = self.sampler.degree
        mass, nodes = reference.mass(self.dim, degree), reference.nodes(self.dim, degree)
        cells, owner = np.unique(leaves.parent, return_inverse=True)
        moments, squares = np.zeros((len(cells), len(nodes))), np.zeros(len(cells))
        for part in chunks(len(leaves), len(nodes)):
            pieces = leaves[part]
            restriction = reference.basis(degree, nodes @ pieces.corners)
            # Work with the difference from the first fit, so that a large mean does not cancel.
            rest = fits[part] - np.einsum("nai,ni->na", restriction, cellwise.fit[pieces.parent])
            weighted = rest @ mass * pieces.weight[:, None]
            moments += sum_by(owner[part], np.einsum("na,nai->ni", weighted, restriction), len(cells))
            square = np.einsum("na,na->n", weighted, rest) + pieces.weight * remainders[part]
            squares += sum_by(owner[part], square, len(cells))
        correction = moments @ np.linalg.inv(mass)
        cellwise.fit[cells] += correction
        cellwise.remainder[cells] = np.maximum(squares - np.einsum("ni,ni->n", correction, moments), 0)
