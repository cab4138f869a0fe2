"""The DG0 forms behind the indicators.

Their test function has several components on each cell:

    0   E_st², whole
    1   the square of the adjoint's cell term, h^(2 - d/2) ‖residual‖
    2…  h |jump of the adjoint's flux| at sample points of each facet, of which the greatest counts

Residuals and jumps are divided by the local diffusion, so that the indicators have the units of the fields.
"""

import itertools
import math
from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl

from .._discrete.forms import BoundaryShape, Shape
from .._discrete.jit import Kernel
from .._simplex.reference import element


class IndicatorForms:
    def __init__(self, shape: Shape, has_robin: bool) -> None:
        self.shape, dim = shape, shape.dim
        # An affine jump is greatest at a vertex of the facet. For a constant one, the midpoint is enough.
        is_constant = shape.degree == 1 and shape.diffusion_degree == 0 and not has_robin
        self._points = np.full((1, dim - 1), 1 / dim) if is_constant else np.eye(dim)[:, 1:].copy()
        self.element = element(dim, 0, True, (2 + (dim + 1) * len(self._points),))
        self._test = ufl.TestFunction(ufl.FunctionSpace(shape.domain, self.element))
        self._h, self._normal = ufl.CellDiameter(shape.domain), ufl.FacetNormal(shape.domain)
        self._fields = y, p = ufl.Coefficient(shape.space()), ufl.Coefficient(shape.space())
        self._diffusion = shape.cellwise(shape.diffusion_degree)
        self._scale = shape.cellwise(0) if shape.diffusion_degree else self._diffusion
        self._named = {"state": y, "adjoint": p, "diffusion": self._diffusion, "scale": self._scale}

    @cached_property
    def cells(self) -> Kernel:
        """h⁴ ‖u + f + div(κ∇y) - c y‖² and h^(4 - d) ‖y - target + div(κ∇p) - c p‖².

        Each right side is its projection on the cell plus a remainder, which is orthogonal to it.
        """
        shape = self.shape
        reaction = shape.cellwise(shape.reaction_degree)
        named, form = self._named | {"reaction": reaction}, 0
        for index, (name, power) in enumerate([("forcing", 4), ("misfit", 4 - shape.dim)]):
            field, side, remainder = self._fields[index], shape.cellwise(shape.degree), shape.cellwise(0)
            named |= {name: side, f"{name}_remainder": remainder}
            residual = side + ufl.div(self._flux(field)) - reaction * field
            form += self._h**power * (residual**2 + remainder) / self._scale**2 * self._test[index] * ufl.dx
        return Kernel(form, named)

    @cached_property
    def jumps(self) -> Kernel:
        """h³ ‖[κ∇y·n]‖² and h |[κ∇p·n]|. Each cell takes the whole jump, with its own h."""
        state, adjoint = (ufl.jump(self._flux(field), self._normal) / ufl.avg(self._scale) for field in self._fields)
        exactly = ufl.dS(degree=2 * (self.shape.degree - 1 + self.shape.diffusion_degree))
        form = state**2 * 2 * ufl.avg(self._h**3 * self._test[0]) * exactly
        return Kernel(form + abs(adjoint) * 2 * ufl.avg(self._slot) * self._sampling(ufl.dS), self._named)

    def boundary(self, shape: BoundaryShape, is_dirichlet: bool) -> Kernel:
        """A natural condition's residuals count as jumps; Dirichlet data add h ‖g - y‖²."""
        data, h = shape.data(), self._h
        if is_dirichlet:
            return Kernel(h * (data["value"] - self._fields[0]) ** 2 * self._test[0] * shape.ds, self._named | data)
        state, adjoint = (ufl.dot(self._flux(each), self._normal) + data["coefficient"] * each for each in self._fields)
        form = h**3 * ((data["value"] - state) / self._scale) ** 2 * self._test[0] * shape.ds
        form += abs(adjoint) / self._scale * self._slot * self._sampling(shape.ds)
        return Kernel(form, self._named | data)

    def _flux(self, field: Any) -> Any:
        return self._diffusion * ufl.grad(field)

    def _sampling(self, measure: ufl.Measure) -> ufl.Measure:
        """One rule for all sample points: FFCx would take the values of one one-point rule for another's."""
        weights = np.full(len(self._points), 1 / math.factorial(self.shape.dim - 1))
        rule = {"quadrature_rule": "custom", "quadrature_points": self._points, "quadrature_weights": weights}
        return measure.reconstruct(metadata=rule)

    @cached_property
    def _slot(self) -> Any:
        """h times the test component of the current facet and sample point, over the facet's area."""
        domain, dim, count = self.shape.domain, self.shape.dim, len(self._points)
        normal, vertices = ufl.classes.ReferenceNormal(domain), ufl.classes.CellVertices(domain)
        # Reference facet i + 1 faces down axis i, and facet 0 faces up all axes.
        on_facet = [ufl.gt(normal[0], 0.1), *(ufl.lt(normal[axis], -0.5) for axis in range(dim))]
        offsets = [ufl.SpatialCoordinate(domain) - vertices[vertex, :] for vertex in range(dim + 1)]
        at_vertex = [ufl.lt(ufl.dot(offset, offset), 1e-8 * self._h**2) for offset in offsets]
        slots = on_facet
        if count > 1:
            slots = [ufl.And(on_facet[i], at_vertex[j]) for i, j in itertools.permutations(range(dim + 1), 2)]
        test = sum(ufl.conditional(here, 1.0, 0.0) * self._test[2 + slot] for slot, here in enumerate(slots))
        return self._h * test / ufl.FacetArea(domain)


forms_for = cache(IndicatorForms)
