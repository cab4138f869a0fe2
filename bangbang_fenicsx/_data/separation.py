"""Data that vary in space and time, as a mixture of their own snapshots at a few times.

Whatever is linear in the data, such as a load, is then the same mixture of its snapshots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Floats
from .formulas.tape import Tape

_EXACT, _MOST_SNAPSHOTS = 1e-9, 40
_EVENLY = 400
"""So many times are looked at, beside those between the data's breaks."""


@dataclass(frozen=True)
class Separation:
    times: Floats
    miss: float = 0.0
    """The share of the data that no mixture holds, as of a sharp spot that moves."""
    tapes: Sequence[Tape] = ()
    points: Sequence[Floats] = ()
    """For each tape, where it is looked at."""
    fit: Floats | None = None
    """From those samples to the shares."""

    def shares(self, times: Floats) -> Floats:
        """Of each snapshot, along a last axis. They add up to 1."""
        if self.fit is None:
            return np.ones((*times.shape, 1))
        return (np.vstack(_samples(self.tapes, self.points, times.ravel())).T @ self.fit.T).reshape(*times.shape, -1)


def separate(tapes: Sequence[Tape], points: Floats, breaks: Floats) -> Separation:
    """`points` have the shape (d, n), and `breaks` run from 0 to the end."""
    if not tapes:
        return Separation(breaks[-1:])
    from scipy.linalg import qr

    inner = np.unique(np.linspace(0, len(breaks) - 2, _EVENLY).astype(int))
    evenly = breaks[-1] * ((np.arange(_EVENLY) * (5**0.5 - 1) / 2 + 0.5) % 1)  # so that no period is missed
    times = np.concatenate([evenly, *(breaks[inner] + share * np.diff(breaks)[inner] for share in (0.01, 0.9))])
    own = [points[:, : None if each.varies_in_space else 0] for each in tapes]
    samples, weights = _weighted(_samples(tapes, own, times))
    factor, order = qr(samples, mode="r", pivoting=True)
    sizes = np.append(np.abs(np.diag(factor)), 0) / abs(factor[0, 0])
    count = min(int((sizes > _EXACT).sum()), _MOST_SNAPSHOTS)
    result = Separation(times[order[:count]], float(sizes[count] * (count == _MOST_SNAPSHOTS)), tapes, own)
    if not result.miss:  # a few points tell the shares
        chosen = qr(qr(samples[:, order[:count]], mode="economic")[0].T, mode="r", pivoting=True)[1][:count]
        starts = np.cumsum([0, *(each.shape[1] for each in own)])
        picks = zip(own, starts[:-1], starts[1:], strict=True)
        result = replace(
            result, points=[each[:, chosen[(low <= chosen) & (chosen < high)] - low] for each, low, high in picks]
        )
    samples, weights = _weighted(_samples(tapes, result.points, result.times))
    return replace(result, fit=np.linalg.pinv(samples, 1e-14) * weights)


def _samples(tapes: Sequence[Tape], points: Sequence[Floats], times: Floats) -> list[Floats]:
    """Blocks of rows. The factors in time tell of a spot that no point hits.

    A datum may be undefined beside its place.
    """
    blocks = [
        tape.in_time(np.tile(times, own.shape[1]), np.repeat(own, len(times), axis=1)).reshape(-1, len(times))
        for tape, own in zip(tapes, points, strict=True)
    ]
    blocks += [row[None] for tape in tapes for row in tape.time_factors(times)]
    return [np.nan_to_num(each, posinf=0, neginf=0) for each in (*blocks, np.ones((1, len(times))))]


def _weighted(blocks: list[Floats]) -> tuple[Floats, Floats]:
    """Each block counts alike."""
    weights = np.concatenate([np.full(len(each), 1 / (np.linalg.norm(each) or 1.0)) for each in blocks])
    return weights[:, None] * np.vstack(blocks), weights
