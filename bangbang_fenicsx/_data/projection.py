"""Project a datum onto polynomials on each cell, with as much quadrature as the level needs.

Loads, objective and indicators see a datum only through this projection and the norm of the
remainder, so it is evaluated once a level. A low-order rule serves where the datum is smooth. Cells
where it blows up, peaks or jumps along a curve are subdivided, and then cut along the jump.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._base.arrays import Bools, Floats, Ints, chunks, sum_by
from .._base.parallel import Comm, add_up, collectively, total
from .._cutting import reference
from .._cutting.cut import Pieces
from .._mesh.patch import Patch
from .sampling import FLAT, Sampler, Samples
from .values import Datum

_MAX_ROUNDS = 64
_MAX_DEPTH = 24
_WORK = 100_000
"""The sub-cells that one round may hold, beyond one for each cell of the mesh."""
_MISPLACEMENT = {1: 20, 2: 20, 3: 100}
"""How far a flat cut may stray from a curved jump, in tolerances. Most of that error cancels."""
_LATTICE = {1: 16, 2: 16, 3: 4}
"""The divisions on which the cut kernel follows a curved jump."""
_ROUGH_CUT = 4
"""Where only a digit or two are wanted, a jump counts as flat up to a curvature of so many tolerances."""
_SMALLEST_SHAPE = 1e-5
"""No shape is looked for below this share of the domain's size."""
_SEARCH = 1000
"""The sub-cells in which one round looks for a small shape that no sample has hit. More than that is no shape
but a line on which a condition only touches its limit."""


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


class Shaped(Protocol):
    """A function with sharp edges of its own, such as a drawing. It integrates itself exactly over any mesh."""

    @property
    def digest(self) -> str: ...

    def project(self, patch: Patch, degree: int) -> Projection:
        """Collective."""


def project(
    comm: Comm,
    datum: Datum,
    corners: Callable[[Ints | slice], Floats],
    volumes: Floats,
    degree: int,
    quadrature: Quadrature,
) -> Projection:
    """Project onto cells with the given volumes, whose corners are fetched by index. Collective."""
    sampler = Sampler(datum, corners(slice(0)).shape[1] - 1, degree, quadrature.degree)
    with collectively(comm):
        first = sampler.sample(corners, np.zeros(len(volumes), np.int16))
    if quadrature.tolerance is None:
        return Projection(first.fit, first.remainder)
    return _Subdivision(comm, sampler, corners, volumes, quadrature.tolerance).improve(first)


@dataclass(frozen=True)
class _Front:
    """The pieces of cells that a round looks at."""

    pieces: Pieces
    settled: Ints
    """How many of the datum's switches each has been cut along."""
    inexact: Bools
    """Whether such a cut was curved. The piece then holds slivers of the other side, which are no roughness."""


class _Subdivision:
    """Rounds of subdivision. Their limits count all ranks, so the result does not depend on the partition."""

    def __init__(
        self,
        comm: Comm,
        sampler: Sampler,
        corners: Callable[[Ints], Floats],
        volumes: Floats,
        tolerance: float,
    ) -> None:
        self.comm, self.sampler, self.corners, self.volumes = comm, sampler, corners, volumes
        self.tolerance, self.dim = tolerance, sampler.dim
        resolution = min((each.data.resolution for each in sampler.datum.tape.fields), default=0.0)
        self._finest = (resolution / 2) ** self.dim
        """A field has a kink at each of its points, and no detail between them."""
        self.count, self.measure = add_up(comm, [len(volumes), volumes.sum()])

    def improve(self, first: Samples) -> Projection:
        count = len(self.volumes)
        front = _Front(Pieces.whole(np.arange(count), self.dim), np.zeros(count, np.int16), np.zeros(count, bool))
        samples, leaves, finished, unresolved = first, [], np.zeros(2), 0.0
        for round_number in range(_MAX_ROUNDS + 1):
            volumes = self.volumes[front.pieces.parent] * front.pieces.weight
            norms = np.stack([volumes * samples.size, volumes * samples.size**2])
            integral, square = add_up(self.comm, finished + norms.sum(axis=1))
            wanted = self._too_coarse(front, samples, volumes, integral, square)
            if self.sampler.can_cross_jumps:
                self._settle_jumps(front, samples, wanted, volumes, integral)
            halve, cut = self._afford(front, samples, wanted, round_number < _MAX_ROUNDS)
            done = ~halve & ~cut
            finished += norms @ done
            given_up = wanted & done & ((samples.error > 0.02 * samples.size) | self._is_tiny(front))
            lost, going_on = add_up(self.comm, [norms[1] @ given_up, (~done).sum()])
            unresolved += lost
            if round_number:
                leaves.append((front.pieces[done], samples.fit[done], samples.remainder[done]))
            if not going_on:
                break
            with collectively(self.comm):
                front = self._advance(front, samples, halve, cut)
                samples = self._sample(front)
        if leaves:
            pieces, fits, remainders = zip(*leaves, strict=True)
            self._merge(Pieces.join(pieces), np.concatenate(fits), np.concatenate(remainders), first)
        return Projection(first.fit, first.remainder, unresolved / (square or 1.0))

    def _too_coarse(self, front: _Front, samples: Samples, volumes: Floats, integral: float, square: float) -> Bools:
        """Each piece may add an equal share to the error in the integrals of the datum and of its square."""
        share = volumes * samples.error * (self.count / self.tolerance)
        coarse = ((share > integral) | (share * samples.size > 4 * square)) & ~front.inexact
        coarse &= volumes > self._finest
        crossed = np.flatnonzero(samples.switch >= 0)
        coarse[crossed] = np.logical_or(*self._is_curved(samples.curvature[crossed], volumes[crossed], 1))
        return coarse | samples.peaks

    def _is_curved(self, curvature: Floats, volumes: Floats, divisions: int) -> tuple[Bools, Bools]:
        """For flat cuts on a lattice: whether a jump bends too much for its simplices, and for the tolerance."""
        width, curvature = (volumes / self.measure) ** (1 / self.dim) / divisions, curvature / divisions
        flat = max(FLAT, _ROUGH_CUT * self.tolerance)
        return curvature > flat, curvature * width > _MISPLACEMENT[self.dim] * self.tolerance

    def _settle_jumps(self, front: _Front, samples: Samples, wanted: Bools, volumes: Floats, integral: float) -> None:
        """Finish the pieces that hold one curved jump between smooth sides. That is far cheaper than halving them."""
        divisions = _LATTICE[self.dim]
        rows = np.flatnonzero(wanted & (samples.crossings == 1) & ~samples.suspect & ~samples.peaks & ~front.inexact)
        is_bent, strays = self._is_curved(samples.curvature[rows], volumes[rows], divisions)
        work = total(self.comm, strays) * 2**self.dim * divisions ** (self.dim - 1)
        rows = rows[~is_bent & ~(strays & (work <= _WORK + self.count))]
        for switch in np.unique(samples.switch[rows]):
            chosen = rows[samples.switch[rows] == switch]
            for batch in (chosen[part] for part in chunks(len(chosen), len(self.sampler.points))):
                fit, remainder, error = self.sampler.across_jump(self._place(front.pieces[batch]), switch, divisions)
                is_smooth = volumes[batch] * error * (self.count / self.tolerance) <= integral
                done = batch[is_smooth]
                samples.fit[done], samples.remainder[done] = fit[is_smooth], remainder[is_smooth]
                samples.switch[done], wanted[done] = -1, False

    def _afford(self, front: _Front, samples: Samples, wanted: Bools, go_on: bool) -> tuple[Bools, Bools]:
        """Which pieces to halve and which to cut, within the limits on depth and work."""
        large = ~self._is_tiny(front) & go_on
        visible = self.volumes[front.pieces.parent] * front.pieces.weight > _SMALLEST_SHAPE**self.dim * self.measure
        halve, suspect = wanted & large, samples.suspect & ~wanted & large & visible
        crossed = (samples.switch >= 0) & go_on
        halved, suspects, crossings = add_up(self.comm, [halve.sum(), suspect.sum(), crossed.sum()])
        halve &= halved * 2**self.dim <= _WORK + self.count
        halve |= suspect & (suspects <= _SEARCH)
        return halve, crossed & ~halve & (crossings <= 4 * (_WORK + self.count))

    def _advance(self, front: _Front, samples: Samples, halve: Bools, cut: Bools) -> _Front:
        points, cells = reference.lattice(self.dim, 2)
        halved = np.repeat(np.flatnonzero(halve), len(cells))
        parts = [Pieces(halved, np.tile(points[cells], (int(halve.sum()), 1, 1)), np.full(len(halved), 1 / len(cells)))]
        chosen = np.flatnonzero(cut)
        for part in chunks(len(chosen), len(self.sampler.points)):
            batch = chosen[part]
            values = self.sampler.affine_switch(self._place(front.pieces[batch]), samples.switch[batch])
            for side in Pieces.whole(np.arange(len(batch)), self.dim).split(values):
                solid = side[side.weight > 1e-12]  # a sliver of round-off has its points on the edge
                parts.append(solid.inside(Pieces.whole(batch, self.dim)))
        children = Pieces.join(parts)
        settled = np.where(cut, samples.switch + 1, front.settled)
        inexact = front.inexact | (cut & (samples.curvature > 1e-9))
        return _Front(children.inside(front.pieces), settled[children.parent], inexact[children.parent])

    def _is_tiny(self, front: _Front) -> Bools:
        return front.pieces.weight <= 0.5 ** (self.dim * _MAX_DEPTH)

    def _place(self, pieces: Pieces) -> Floats:
        corners = self.corners(pieces.parent)
        return corners[:, :1] + pieces.corners @ (corners - corners[:, :1])

    def _sample(self, front: _Front) -> Samples:
        return self.sampler.sample(lambda part: self._place(front.pieces[part]), front.settled)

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
