"""Keep a fast flow free of wiggles, by symmetric terms alone. So the load and the control law stay as they are.

Inside, jumps of the gradient are penalised. That keeps the elements' order. Where the flow crosses a Dirichlet
boundary, the state or the adjoint has a layer, and the cells there get the diffusion that ends it within one cell,
or two for degree 2. Both terms vanish where the mesh resolves the flow.
"""

import math

import numpy as np
import ufl

from .._base.arrays import Bools, Floats, Ints, chunks
from .._base.parallel import total
from .._cutting import geometry
from .._data.formulas.terminals import Expression
from .._mesh.labelled import LabelledMesh
from .._mesh.patch import Patch
from .equation import Equation
from .forms import Shape
from .integrals import Coefficients
from .space import Space
from .support import Support

_PENALTY = 0.1
"""More smears fronts, and with less multigrid slows down."""
_PENALTY_ORDER = 2.5
"""The penalty falls with this power of the degree, as the inverse estimates grow."""
_QUADRATIC = 1.5
"""In a layer, quadratic elements get this multiple of the upwind diffusion, which leaves the least overshoot."""
_GRAZING = 0.1
"""A flow at a smaller angle to a facet runs along it."""
_SAME_MATERIAL = 0.3
"""Where the logarithm of the diffusion jumps by more, so does the true gradient."""


def stabilise(equation: Equation, velocity: Floats) -> None:
    """For the mean velocity of each cell. The Dirichlet conditions and the diffusion must be known. Collective."""
    space, mesh = equation.space, equation.space.mesh
    speeds, rates = np.linalg.norm(velocity, axis=1), np.empty(mesh.size)
    for part in chunks(mesh.size, 16):  # the speed, over the cell's length along the flow
        gradients = geometry.barycentric_gradients(mesh.corners(part))
        rates[part] = np.abs(np.einsum("nvk,nk->nv", gradients, velocity[part])).sum(axis=1) / 2
    upwind = np.divide(speeds**2, 2 * rates, np.zeros(mesh.size), where=rates > 0)
    heading = velocity / np.where(speeds > 0, speeds, np.inf)[:, None]
    own = _along(equation.conductivity, heading)
    equation.scale += np.maximum(upwind / space.degree - own, 0)
    if not total(space.comm, is_fast := upwind > _sharpness(space.degree) * own):
        return
    data, in_layer = Coefficients(space, equation.cells), _add_layers(equation, velocity, heading)
    if space.degree > 1 and equation.has_thin_layers:
        # Quadratic elements wiggle where that diffusion ends, unless the next cells have some too.
        is_next = _sharing_a_vertex(mesh, in_layer) & ~in_layer & is_fast
        tensors = _QUADRATIC * upwind[is_next, None, None] * np.eye(mesh.dim)
        _diffuse(equation, np.flatnonzero(is_next), tensors, upwind[is_next] / own[is_next])
    equation.is_wide = True
    data.choose_interior_facets(_seams(equation, is_fast & ~in_layer))
    rates *= 1 - np.divide(_sharpness(space.degree) * own, upwind, np.ones(mesh.size), where=is_fast)
    equation.integrals.append(data.integral(_jumps, data.polynomials("rate", 0, rates[:, None])))


def _add_layers(equation: Equation, velocity: Floats, heading: Floats) -> Bools:
    """Returns the cells that hold a layer which is thinner than they are."""
    space, mesh, is_held = equation.space, equation.space.mesh, _crossed_vertices(equation, heading)
    cells = np.flatnonzero(is_held.any(axis=1) & ~is_held.all(axis=1))
    corners, is_held, result = mesh.corners(cells), is_held[cells], np.zeros(mesh.size, bool)
    across = np.einsum("nv,nvk->nk", is_held, geometry.barycentric_gradients(corners))
    rates = np.abs(np.einsum("nk,nk->n", across, velocity[cells]))
    peclet = rates / (2 * _along(equation.conductivity[cells], across))
    result[cells] = is_thin = peclet > _sharpness(space.degree)
    if total(space.comm, is_thin):
        tensors = _upwinding(corners, is_held, across, rates, space.degree)
        _diffuse(equation, cells[is_thin], tensors[is_thin], peclet[is_thin])
        equation.has_thin_layers = True
    return result


def _diffuse(equation: Equation, cells: Ints, tensors: Floats, peclet: Floats) -> None:
    data, given = Coefficients(equation.space, equation.cells[cells]), {"upwinding": tensors, "resolved": 1 / peclet}
    symbols = (data.polynomials(name, 0, values[:, None]) for name, values in given.items())
    equation.integrals.append(data.integral(_layers, *symbols))


def _sharing_a_vertex(mesh: LabelledMesh, cells: Bools) -> Bools:
    vertices = Space(mesh, 1)
    return vertices.on_cells(vertices.touched(vertices.cell_dofs[cells]).astype(float)).any(axis=1)


def _upwinding(corners: Floats, is_held: Bools, across: Floats, rates: Floats, degree: int) -> Floats:
    """The diffusion of each cell, given the gradient of the function that is 1 at its held vertices.

    Along the edges from held to free vertices, it can keep linear elements from feeling the held value at all.
    Nothing does so for quadratic ones.
    """
    dim = corners.shape[2]
    if degree > 1:
        return (_QUADRATIC * rates / (2 * np.square(across).sum(axis=1)))[:, None, None] * np.eye(dim)
    edges, weights = corners[:, :, None] - corners[:, None], rates / (dim + 1) / is_held.sum(axis=1)
    return np.einsum("n,ni,nj,nijk,nijl->nkl", weights, is_held, ~is_held, edges, edges)


def _sharpness(degree: int) -> float:
    """The cell Péclet number |velocity| h / (2 diffusion), up to which elements follow a layer without wiggles."""
    return math.sqrt(degree * (degree + 1) / 2)


def _along(conductivity: Floats, vectors: Floats) -> Floats:
    if conductivity.shape[1] == 1:
        return conductivity[:, 0, 0] * np.einsum("ni,ni->n", vectors, vectors)
    return np.einsum("ni,nij,nj->n", vectors, conductivity, vectors)


def _crossed_vertices(equation: Equation, heading: Floats) -> Bools:
    """Which vertices of each cell lie on a Dirichlet facet that the flow crosses."""
    mesh = equation.space.mesh
    vertices, held = Space(mesh, 1), Patch.of_sides(mesh, equation.held_facets)
    held = held[np.abs(np.einsum("nk,nk->n", held.normals, heading[held.cells])) > _GRAZING]
    return vertices.on_cells(Support(vertices, held).nodes().astype(float)) > 0


def _seams(equation: Equation, is_chosen: Bools) -> Bools:
    """The facets between two chosen cells of about the same diffusion, that carry no condition."""
    mesh, result = equation.space.mesh, np.zeros_like(equation.space.mesh.exterior)
    cells, facets = np.nonzero(is_chosen[:, None] & ~equation.held_facets & (mesh.facet_labels == 0))
    logarithms = np.log(np.einsum("nii->n", equation.conductivity[cells]))
    count, sums = mesh.sum_over_sides(cells, facets, np.column_stack([np.ones(len(cells)), logarithms])).T
    result[cells, facets] = (count == 2) & (np.abs(sums - 2 * logarithms) < _SAME_MATERIAL)
    return result


def _layers(shape: Shape, upwinding: Expression, resolved: Expression) -> ufl.Form:
    y, v = map(ufl.grad, shape.arguments())
    share = ufl.max_value(1 / _sharpness(shape.degree) - resolved, 0)
    return share * ufl.dot(upwinding * y, v) * shape.weight * shape.measure


def _jumps(shape: Shape, rate: Expression) -> ufl.Form:
    """The weight is speed h² on a regular cell, and takes the height over the facet on a flat one."""
    normal, domain = ufl.FacetNormal(shape.domain), shape.domain
    y, v = (ufl.jump(ufl.grad(each), normal) for each in shape.arguments())
    weight = rate * (shape.dim * ufl.CellVolume(domain) / ufl.FacetArea(domain)) ** 3
    penalty = _PENALTY / shape.degree**_PENALTY_ORDER * ufl.min_value(weight("+"), weight("-"))
    degree = 2 * shape.degree - 2 + (shape.is_axisymmetric or shape.has_thickness)
    density = ufl.avg(shape.weight) if shape.has_thickness else shape.weight
    return penalty * y * v * density * ufl.dS(1, domain=domain, degree=degree)
