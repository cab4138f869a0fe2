"""A field from a DOLFINx function on any mesh. Its values are copied, and gathered on every rank."""

import itertools

import basix
import dolfinx
import numpy as np
import ufl

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError
from ..._cutting import reference
from ..._mesh import cleaning
from ..._mesh.labelled import cell_nodes
from ..formulas.terminals import Expression
from .field import Field
from .interpolants import Simplices

_HIGHEST = 3
"""The degree of the simplices' polynomials on other cells, whose own functions are no such polynomials."""


def from_function(function: dolfinx.fem.Function, dim: int, place: str) -> Field:
    """Collective."""
    mesh, element = function.function_space.mesh, function.ufl_element()
    own, comm = mesh.topology.dim, mesh.comm
    if not 0 < own <= dim or element.is_quadrature:
        fault = "has values at quadrature points only" if element.is_quadrature else f"lives on a {own}D mesh"
        raise InputError(f"{place}: the function {fault}. Interpolate it into a Lagrange space in {dim}D.")
    pieces, degree = _pieces(mesh.basix_cell()), element.embedded_superdegree
    degree = degree if len(pieces) == 1 else min(own * degree, _HIGHEST)
    corners = mesh.geometry.x[cell_nodes(mesh)[:, pieces].reshape(-1, own + 1)]
    nodes = reference.nodes(own, degree) @ corners
    function.x.scatter_forward()
    cells = np.repeat(np.arange(len(corners) // len(pieces), dtype=np.int32), len(pieces) * nodes.shape[1])
    values = np.empty((0, function.function_space.value_size))
    if len(cells):
        values = function.eval(nodes.reshape(-1, 3).astype(mesh.geometry.x.dtype), cells).reshape(len(cells), -1)
    width = mesh.geometry.dim
    axes = cleaning.plane_axes(comm, mesh.geometry.x[:, :width], dim, place) if own == dim else slice(min(width, dim))
    points, values = (
        np.concatenate(comm.allgather(each)).astype(np.float64) for each in (corners.reshape(-1, 3)[:, axes], values)
    )
    simplices, dofs = np.arange(len(points)).reshape(-1, own + 1), np.arange(len(values)).reshape(-1, nodes.shape[1])
    box = np.array([points.min(axis=0), points.max(axis=0)])
    digest = _digest((points[simplices].mean(axis=1) - box[0]) / np.ptp(box, axis=0).max(), values[dofs].mean(axis=1))
    return Field(Simplices(points, simplices, degree, dofs, values), tuple(range(points.shape[1])), box, digest)


def shaped(components: Expression, shape: tuple[int, ...]) -> Expression:
    if not shape:
        return components
    flat = list(components) if components.ufl_shape else [components]
    return ufl.as_tensor(_nested(flat, shape))


def _nested(flat: list[Expression], shape: tuple[int, ...]) -> list[Expression]:
    return (
        flat
        if len(shape) == 1
        else [_nested(list(row), shape[1:]) for row in itertools.batched(flat, len(flat) // shape[0])]
    )


def _pieces(kind: basix.CellType) -> Ints:
    """The vertices of simplices that fill a cell."""
    vertices = basix.geometry(kind)
    if len(vertices) == vertices.shape[1] + 1:
        return np.arange(len(vertices))[None]
    from scipy.spatial import Delaunay

    cells = Delaunay(vertices).simplices
    return cells[np.abs(np.linalg.det(vertices[cells[:, 1:]] - vertices[cells[:, :1]])) > 0.1]


def _digest(centres: Floats, means: Floats) -> str:
    """A few moments, to so few digits that the round-off of another partition does not show."""
    waves = 2 + np.cos(centres @ np.sqrt(np.arange(2, 2 + 4 * centres.shape[1])).reshape(-1, 4) * 5 + 1)
    return " ".join(f"{each:.6e}" for each in (waves.T @ np.square(means + np.abs(means).max())).ravel())
