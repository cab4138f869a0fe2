"""Exact integrals of u(q) on simplices where q is affine.

Every function takes q's vertex values, shape (n, d + 1), and integrates over unit volume.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints, row_range, sum_by
from .._simplex import cut, reference
from .._simplex.cut import Pieces
from .law import ControlLaw


@dataclass(frozen=True)
class Partition:
    """Pieces on each of which the control is affine."""

    pieces: Pieces
    band: Ints
    control: Floats
    """Its values at the pieces' corners."""


def partition(law: ControlLaw, values: Floats) -> Partition:
    """Split simplices at every level of the law. Those that no level crosses stay whole."""
    dim = values.shape[1] - 1
    bands = law.classify(*row_range(values))
    parts = [Pieces.whole(np.flatnonzero(bands >= 0), dim)]
    labels = [bands[bands >= 0]]
    rest = Pieces.whole(np.flatnonzero(bands < 0), dim)
    for band, level in enumerate(law.bands.levels):
        below, rest = rest.split(values - level)
        parts.append(below)
        labels.append(np.full(len(below), band, np.int8))
    pieces = Pieces.join([*parts, rest])
    label = np.concatenate([*labels, np.full(len(rest), len(law.bands.levels), np.int8)])
    return Partition(pieces, label, law.in_band(label, pieces.interpolate(values)))


def loads(law: ControlLaw, values: Floats) -> Floats:
    """∫ u λ_i for the barycentric coordinates λ, shape (n, d + 1)."""
    mass = reference.mass(values.shape[1] - 1, 1)
    bands = law.classify(*row_range(values))
    result = law.in_band(bands, values) @ mass
    crossed = np.flatnonzero(bands < 0)
    parts = partition(law, values[crossed])
    weighted = parts.control @ mass * parts.pieces.weight[:, None]
    moments = np.einsum("na,nav->nv", weighted, parts.pieces.corners)
    result[crossed] = sum_by(parts.pieces.parent, moments, len(crossed))
    return result


def derivatives(law: ControlLaw, values: Floats) -> tuple[Ints, Floats]:
    """Minus the derivative of `loads` by the vertex values: the simplices that have one, and the matrices.

    A ramp gives a mass matrix over its band, and a step one over its cut, weighted by 1 / |∇q|.
    """
    bands = law.classify(*row_range(values))
    active = np.flatnonzero((bands < 0) | (law.bands.slope[bands] != 0))
    if law.tikhonov:
        parts = partition(law, values[active])
        terms = [(parts.pieces[law.bands.slope[parts.band] != 0], 1 / law.tikhonov)]
    else:
        steps = zip(law.bands.levels, law.bands.jump, strict=True)
        terms = [(cut.interface(values[active] - level), jump) for level, jump in steps]
    matrices = np.zeros((len(active), values.shape[1], values.shape[1]))
    for pieces, factor in terms:
        mass = reference.mass(pieces.corners.shape[1] - 1, 1)
        local = pieces.corners.transpose(0, 2, 1) @ (mass @ pieces.corners)
        matrices += sum_by(pieces.parent, local * (factor * pieces.weight)[:, None, None], len(active))
    return active, matrices


def overlay(
    first_law: ControlLaw, first: Floats, second_law: ControlLaw, second: Floats
) -> tuple[Pieces, Floats, Floats]:
    """Pieces on which two controls are both affine, and the values of each at the pieces' corners."""
    outer = partition(first_law, first)
    inner = partition(second_law, outer.pieces.interpolate(second))
    return inner.pieces.inside(outer.pieces), inner.pieces.interpolate(outer.control), inner.control


def complementarity(control_law: ControlLaw, switching: Floats, law: ControlLaw, adjoint: Floats) -> Floats:
    """∫ p (u - v) + cost(u) - cost(v), where u = control_law(switching) and v = law(p).

    The integrand is never negative, since v minimises p v + cost(v).
    """
    pieces, control, best = overlay(control_law, switching, law, adjoint)
    points, weights = reference.quadrature(adjoint.shape[1] - 1, 2)
    u, v, p = (values @ points.T for values in (control, best, pieces.interpolate(adjoint)))
    excess = (u - v) * (p + 0.5 * law.tikhonov * (u + v)) + law.sparsity * (np.abs(u) - np.abs(v))
    return sum_by(pieces.parent, np.abs(excess) @ weights * pieces.weight, len(adjoint))


def distances(first_law: ControlLaw, first: Floats, second_law: ControlLaw, second: Floats) -> Floats:
    """The L¹ distance between two controls."""
    pieces, one, other = overlay(first_law, first, second_law, second)
    difference = one - other
    means = np.abs(difference.mean(axis=1))
    low, high = row_range(difference)
    mixed = np.flatnonzero((low < 0) & (high > 0))
    sides = Pieces.join(Pieces.whole(mixed, first.shape[1] - 1).split(difference))
    parts = np.abs(sides.interpolate(difference).mean(axis=1)) * sides.weight
    means[mixed] = sum_by(sides.parent, parts, len(pieces))[mixed]
    return sum_by(pieces.parent, means * pieces.weight, len(first))
