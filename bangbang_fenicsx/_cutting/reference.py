"""The reference simplex in barycentric coordinates: quadrature, Lagrange bases and lattices."""

import itertools
from functools import cache

import basix
import basix.ufl
import numpy as np
import ufl

from .._base.arrays import Floats, Ints

CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def cell_type(dim: int) -> basix.CellType:
    return basix.CellType[CELL_NAMES[dim]]


@cache
def entities(dim: int, entity_dim: int) -> Ints:
    """The vertices of each edge or facet, in DOLFINx's order."""
    return np.array(basix.topology(cell_type(dim))[entity_dim])


def opposite(dim: int) -> Ints:
    """The vertex opposite each facet, and so too the facet opposite each vertex."""
    return np.array([1, 0]) if dim == 1 else np.arange(dim + 1)


@cache
def quadrature(dim: int, degree: int) -> tuple[Floats, Floats]:
    """Interior points, shape (n, dim + 1), and positive weights that sum to 1."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    symmetric = dim > 1 and degree <= (30 if dim == 2 else 15)
    kind = basix.QuadratureType.xiao_gimbutas if symmetric else basix.QuadratureType.gauss_jacobi
    points, weights = basix.make_quadrature(cell_type(dim), degree, kind)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


@cache
def element(
    dim: int, degree: int, discontinuous: bool = False, shape: tuple[int, ...] | None = None
) -> basix.ufl._ElementBase:
    """The Lagrange element on equispaced nodes."""
    return basix.ufl.element(
        "Lagrange",
        CELL_NAMES[dim],
        degree,
        lagrange_variant=basix.LagrangeVariant.equispaced,
        discontinuous=discontinuous,
        shape=shape,
    )


@cache
def nodes(dim: int, degree: int) -> Floats:
    """The element's nodes: its vertices first, and for degree 2 its edge midpoints next."""
    if dim == 0:
        return np.ones((1, 1))
    points = element(dim, degree, degree == 0).basix_element.points
    nodes = np.column_stack([1 - points.sum(axis=1), points])
    return np.abs(np.rint(nodes * degree)) / degree if degree else nodes


def basis(degree: int, points: Floats) -> Floats:
    """The basis functions at points of shape (..., d + 1), along a new last axis."""
    dim = points.shape[-1] - 1
    if degree == 1 or dim == 0:
        return points
    if degree == 2:  # in closed form: exact zeros, and faster than Basix on millions of points
        first, second = entities(dim, 1).T
        return np.concatenate([points * (2 * points - 1), 4 * points[..., first] * points[..., second]], -1)
    flat = np.ascontiguousarray(points.reshape(-1, dim + 1)[:, 1:])
    table = element(dim, degree, True).basix_element.tabulate(0, flat)[0, :, :, 0]
    return table.reshape(*points.shape[:-1], len(nodes(dim, degree)))


def basis_slopes(degree: int, points: Floats) -> Floats:
    """Their derivatives by the barycentric coordinates 1 to d, of shape (d, points, basis functions)."""
    dim = points.shape[1] - 1
    return element(dim, degree, True).basix_element.tabulate(1, np.ascontiguousarray(points[:, 1:]))[1:, :, :, 0]


@cache
def mass(dim: int, degree: int) -> Floats:
    """The mass matrix of a simplex of unit volume."""
    points, weights = quadrature(dim, max(2 * degree, 1))
    table = basis(degree, points)
    return table.T @ (weights[:, None] * table)


@cache
def vertex_masses(dim: int, degree: int) -> Floats:
    """The same under the weight of each barycentric coordinate, shape (d + 1, n, n)."""
    points, weights = quadrature(dim, 2 * degree + 1)
    table = basis(degree, points)
    return np.einsum("q,qv,qi,qj->vij", weights, points, table, table)


def node_numbers(degree: int, points: Floats) -> Ints:
    """Which of the element's nodes the points are."""
    return np.abs(points[..., None, :] - nodes(points.shape[-1] - 1, degree)).sum(axis=-1).argmin(axis=-1)


def projector(degree: int, points: Floats, weights: Floats) -> Floats:
    """The matrix from values at a rule's points to the nodal values of their L² projection."""
    return np.linalg.solve(mass(points.shape[1] - 1, degree), basis(degree, points).T * weights)


@cache
def lattice(dim: int, divisions: int) -> tuple[Floats, Ints]:
    """Freudenthal's subdivision into `divisions**dim` simplices of equal volume: its points and cells."""
    if dim == 0:
        return np.ones((1, 1)), np.zeros((1, 1), int)
    origins = np.array(list(itertools.product(range(divisions), repeat=dim)))
    paths = np.array([np.tri(dim + 1, dim, -1, dtype=int)[:, order] for order in itertools.permutations(range(dim))])
    corners = (origins[:, None, None] + paths).reshape(-1, dim + 1, dim)
    corners = corners[(np.diff(corners, axis=2) <= 0).all(axis=(1, 2))]
    grid, cells = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    points = -np.diff(grid, axis=1, prepend=divisions, append=0) / divisions
    return points, cells.reshape(-1, dim + 1)


def composite(dim: int, degree: int, divisions: int) -> tuple[Floats, Floats]:
    """A rule on each simplex of a lattice."""
    points, weights = quadrature(dim, degree)
    corners, cells = lattice(dim, divisions)
    return (points @ corners[cells]).reshape(-1, dim + 1), np.tile(weights, len(cells)) / len(cells)


def interior(points: Floats, margin: float = 1e-9) -> Floats:
    """The points moved a little towards the centre, off the edges where data jump or blow up."""
    return (1 - margin) * points + margin / points.shape[-1]


def new_domain(dim: int) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("Lagrange", CELL_NAMES[dim], 1, shape=(dim,)))
