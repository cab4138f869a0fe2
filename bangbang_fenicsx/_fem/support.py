"""The elements on a patch, and the problem's data as polynomials on each of its simplices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Bools, Floats, Ints, chunks
from .._base.parallel import warn
from .._cutting import geometry, reference
from .._cutting.lattice import lattice_for
from .._data.piecewise import Piecewise, constants
from .._data.projection import Projection, Quadrature, project
from .._data.values import Datum
from .._mesh.labelled import LabelledMesh
from .._mesh.patch import Locus, Patch
from .space import Space

PAPER_QUADRATURE = Quadrature(19, None)
_NOTICEABLE = 0.01
_ROUGH_DATA = 1e-2
"""The tolerance for the data's moments of one degree more than the elements'."""


@dataclass(frozen=True, eq=False)
class Support:
    """A density is affine, and given at the vertices; None stands for 1."""

    space: Space
    patch: Patch

    @cached_property
    def dofs(self) -> Ints:
        dofs = self.space.cell_dofs[self.patch.index]
        return np.take_along_axis(dofs, self.patch.nodes(self.space.degree), axis=1) if self.patch.on_facets else dofs

    @property
    def mass(self) -> Floats:
        return reference.mass(self.patch.dim, self.space.degree)

    def values(self, vector: Floats) -> Floats:
        """Each simplex's coefficients. Collective."""
        return self.space.with_ghosts(vector).take(self.dofs)

    @cached_property
    def twins(self) -> Ints | None:
        """The degrees of freedom on the other side, if this is an interface and the elements jump anywhere."""
        return self.space.twins(self.patch) if self.patch.locus is Locus.INTERFACE else None

    def two_sided(self, with_ghosts: Floats) -> Floats:
        """Each simplex's coefficients, as a control sees them: on an interface, the mean of both sides."""
        own = with_ghosts.take(self.dofs)
        return own if self.twins is None else (own + with_ghosts.take(self.twins)) / 2

    def two_sided_blocks(self, rows: Ints, blocks: Floats) -> tuple[Ints, Floats]:
        """The degrees of freedom and the matrices, of blocks that act on `two_sided` values of some simplices."""
        if self.twins is None:
            return self.dofs[rows], blocks
        return np.hstack([self.dofs[rows], self.twins[rows]]), np.tile(blocks / 4, (1, 2, 2))

    def nodes(self) -> Bools:
        """Which owned degrees of freedom lie in the patch, on any rank. Collective."""
        return self.space.touched(self.dofs)

    def weigh(self, coefficients: Floats, density: Floats | None) -> Floats:
        """∫ f φ_i, for a polynomial on each simplex. Collective."""
        return self.space.add_up(self.dofs, self.moments(coefficients, density))

    def integral(self, coefficients: Floats) -> float:
        """Over this rank's part of the body."""
        return float(self.moments(coefficients, self.patch.density).sum())

    def product(self, factor: Floats, degree: int, vector: Floats) -> float:
        """∫ f y over this rank's part of the body, for a polynomial f of some degree on each simplex. Collective."""
        patch, values, result = self.patch, self.values(vector), 0.0
        points, weights = reference.quadrature(patch.dim, degree + self.space.degree + 1)
        tables = reference.basis(degree, points).T, reference.basis(self.space.degree, points).T
        for part in chunks(len(patch), len(points)):
            integrand = (factor[part] @ tables[0]) * (values[part] @ tables[1])
            result += float(patch.sizes[part] @ self.weighted(integrand, points, part) @ weights)
        return result

    def weighted(self, values: Floats, points: Floats, rows: Ints | slice) -> Floats:
        """Values of shape (simplices, points), times the density."""
        return values if self.patch.density is None else values * (self.patch.density[rows] @ points.T)

    def square(self, coefficients: Floats, density: Floats | None) -> float:
        """∫ f² over this rank's simplices."""
        parts = chunks(len(coefficients), len(self.mass))
        return float(sum(np.vdot(self.moments(coefficients, density, part), coefficients[part]) for part in parts))

    def moments(self, coefficients: Floats, density: Floats | None, part: slice = slice(None)) -> Floats:
        """∫ f φ_i over each simplex."""
        if density is None:
            moments = coefficients[part] @ self.mass
        else:
            masses = reference.vertex_masses(self.patch.dim, self.space.degree)
            moments = np.einsum("vni,nv->ni", coefficients[part] @ masses, density[part])
        moments *= self.patch.sizes[part, None]
        return moments


def level_quadrature(mesh: LabelledMesh, degree: int) -> Quadrature:
    """A rule and a tolerance whose error stays well below that of the elements on this mesh."""
    discretisation_error = mesh.global_size ** (-(degree + 1) / mesh.dim)
    return Quadrature(2 * degree + 2, min(1e-5, 0.01 * discretisation_error))


def project_onto(patch: Patch, data: Piecewise[Datum], degree: int, rule: Quadrature) -> Projection:
    """With a warning if a datum stays unresolved. Collective."""
    comm, shape = patch.mesh.comm, (len(patch), len(reference.nodes(patch.dim, degree)))
    if len(numbers := constants(data)) == 1 and (number := numbers.pop()) is not None:
        return Projection(np.broadcast_to(number, shape), np.broadcast_to(0.0, len(patch)))
    if patch.on_facets:  # they are few, and may well be coarse along a fast variation
        rule = Quadrature(max(rule.degree, 2 * degree + 4), rule.tolerance if patch.dim else None)
    coefficients, remainder = np.zeros(shape), np.zeros(len(patch))
    for datum, rows in data.parts(patch.labels):
        if datum.tape.constant is not None:
            coefficients[rows] = datum.tape.constant
            continue
        index, own = (slice(None), patch) if len(rows) == len(patch) else (rows, patch[rows])
        part = project(comm, datum, own.corners, own.sizes, degree, rule)
        coefficients[index], remainder[index] = part.coefficients, part.remainder
        if part.unresolved > _NOTICEABLE:
            warn(
                comm,
                f"{datum.tape.place}: it cannot be integrated accurately on this mesh. Check that its square is "
                "integrable; if it only oscillates fast, finer levels will resolve it.",
            )
    return Projection(coefficients, remainder)


def least_degree(degree: int, *data: Piecewise[Datum]) -> int:
    """The degree, or 0 if that holds the data exactly."""
    return degree if any(None in constants(each) for each in data) else 0


def ranges(coefficients: Floats, dim: int, degree: int) -> tuple[Floats, Floats]:
    """Bounds on each of some polynomials."""
    return lattice_for(dim, degree, 4 if degree > 1 else 1, True).bounds(coefficients)


def not_negative(coefficients: Floats, dim: int, degree: int) -> Floats:
    """Polynomials, drawn towards their means where they dip below zero, as the projection of a jump does."""
    means = np.maximum(coefficients @ reference.mass(dim, degree).sum(axis=0), 0)[:, None]
    dips = np.minimum(ranges(coefficients, dim, degree)[0], 0)[:, None]
    return coefficients + (means - coefficients) * np.divide(dips, dips - means, np.zeros_like(dips), where=dips < 0)


def raised(coefficients: Floats, dim: int, degree: int) -> Floats:
    """Polynomials of one degree, in the basis of the next."""
    return coefficients @ reference.basis(degree, reference.nodes(dim, degree + 1)).T


def highest(coefficients: Floats, dim: int, degree: int) -> Floats:
    """What is left of polynomials of `degree` + 1, beside their projection onto `degree`."""
    lift = reference.basis(degree, reference.nodes(dim, degree + 1))
    weighted = reference.mass(dim, degree + 1) @ lift
    return coefficients - coefficients @ weighted @ np.linalg.solve(lift.T @ weighted, lift.T)


def enriched_projection(
    patch: Patch, data: Piecewise[Datum], own: Projection, degree: int, noticeable: Floats
) -> Projection:
    """A projection in one degree more. It gains that part where its remainder is `noticeable` for the cell."""
    rows = np.flatnonzero(own.remainder > (0 if patch.on_facets else noticeable[patch.index]))
    coefficients, remainder = raised(own.coefficients, patch.dim, degree), own.remainder.copy()
    finer = project_onto(patch[rows], data, degree + 1, Quadrature(2 * degree + 4, _ROUGH_DATA))
    added = highest(finer.coefficients, patch.dim, degree)
    coefficients[rows] += added
    remainder[rows] -= np.einsum("ni,ni->n", added @ reference.mass(patch.dim, degree + 1), added)
    return Projection(coefficients, remainder)


def gradients(values: Floats, corners: Floats, degree: int, points: Floats) -> Floats:
    """Of polynomials on some cells, at barycentric points; shape (cells, points, d)."""
    slopes = np.moveaxis(values @ reference.basis_slopes(degree, points).mT, 0, 2)
    return slopes @ geometry.barycentric_gradients(corners)[:, 1:]
