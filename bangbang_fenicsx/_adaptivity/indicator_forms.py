"""The DG0 forms behind the indicators.

Their test function has several components on each cell:

    0   E_st², whole
    1   the square of the adjoint's cell term, h^(2 - d/2) ‖residual‖
    2…  h |jump of the adjoint's flux| at sample points of each facet, of which the greatest counts

Residuals and jumps are divided by the local diffusion, so that the indicators have the units of the fields.
"""

import math
from functools import cache
from typing import Any

import numpy as np
import ufl

from .._discrete.forms import BoundaryData, Shape
from .._discrete.jit import Kernel
from .._problem.model import Condition
from .._simplex.reference import element


def sample_points(shape: Shape) -> np.ndarray:
    """On the reference facet: the vertices, where an affine jump is greatest; one point if it is constant."""
    if shape.degree == 1 and shape.diffusion_degree == 0:
        return np.full((1, shape.dim - 1), 1 / shape.dim)
    return np.eye(shape.dim)[:, 1:].copy()


def indicator_element(shape: Shape) -> Any:
    return element(shape.dim, 0, True, (2 + (shape.dim + 1) * len(sample_points(shape)),))


class _Symbols:
    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.test = ufl.TestFunction(ufl.FunctionSpace(shape.domain, indicator_element(shape)))
        self.h, self.normal = ufl.CellDiameter(shape.domain), ufl.FacetNormal(shape.domain)
        self.y, self.p = ufl.Coefficient(shape.space()), ufl.Coefficient(shape.space())
        self.diffusion = shape.cellwise(shape.diffusion_degree)
        self.scale = shape.cellwise(0) if shape.diffusion_degree else self.diffusion
        self.named = {"state": self.y, "adjoint": self.p, "diffusion": self.diffusion, "scale": self.scale}

    def flux(self, field: Any) -> Any:
        return self.diffusion * ufl.grad(field)

    def slots(self, measure: ufl.Measure) -> list[tuple[Any, ufl.Measure]]:
        """For each sample point: h times the test component of this point on this facet, and its measure."""
        dim, points = self.shape.dim, sample_points(self.shape)
        normal = ufl.classes.ReferenceNormal(self.shape.domain)
        # Reference facet i + 1 faces down axis i, and facet 0 faces up all axes.
        facing = [ufl.gt(normal[0], 0.1), *(ufl.lt(normal[axis], -0.5) for axis in range(dim))]
        result = []
        for number, point in enumerate(points):
            test = sum(
                ufl.conditional(is_facet, 1.0, 0.0) * self.test[2 + facet * len(points) + number]
                for facet, is_facet in enumerate(facing)
            )
            rule = {
                "quadrature_rule": "custom",
                "quadrature_points": point[None],
                "quadrature_weights": np.array([1 / math.factorial(dim - 1)]),
            }
            result.append((self.h * test / ufl.FacetArea(self.shape.domain), measure(metadata=rule)))
        return result


@cache
def cell_terms(shape: Shape) -> Kernel:
    """h⁴ ‖u + f + div(κ∇y) - c y‖² and h^(4 - d) ‖y - target + div(κ∇p) - c p‖².

    Each right side is its projection on the cell plus a remainder, which is orthogonal to it.
    """
    s = _Symbols(shape)
    reaction = shape.cellwise(shape.reaction_degree)
    named, form = s.named | {"reaction": reaction}, 0
    for index, (name, field, power) in enumerate([("forcing", s.y, 4), ("misfit", s.p, 4 - shape.dim)]):
        named[name], named[f"{name}_remainder"] = shape.cellwise(shape.degree), shape.cellwise(0)
        residual = named[name] + ufl.div(s.flux(field)) - reaction * field
        form += s.h**power * (residual**2 + named[f"{name}_remainder"]) / s.scale**2 * s.test[index] * ufl.dx
    return Kernel(form, named)


@cache
def jump_terms(shape: Shape) -> Kernel:
    """h³ ‖[κ∇y·n]‖² and h |[κ∇p·n]|. Each cell takes the whole jump, with its own h."""
    s = _Symbols(shape)
    state_jump, adjoint_jump = (ufl.jump(s.flux(field), s.normal) / ufl.avg(s.scale) for field in (s.y, s.p))
    form = (
        state_jump**2 * 2 * ufl.avg(s.h**3 * s.test[0]) * ufl.dS(degree=2 * (shape.degree - 1 + shape.diffusion_degree))
    )
    for slot, measure in s.slots(ufl.dS):
        form += abs(adjoint_jump) * 2 * ufl.avg(slot) * measure
    return Kernel(form, s.named)


def boundary_terms(shape: Shape, condition: Condition, rule_degree: int) -> Kernel:
    """A natural condition's residuals count as jumps; Dirichlet data add h ‖g - y‖²."""
    s, data = _Symbols(shape), BoundaryData(shape, rule_degree)
    value = data(condition.value)
    if condition.kind == "dirichlet":
        return Kernel(s.h * (value - s.y) ** 2 * s.test[0] * data.ds, s.named, data.constants)
    coefficient = data(condition.coefficient)
    state_side, adjoint_side = (ufl.dot(s.flux(field), s.normal) + coefficient * field for field in (s.y, s.p))
    form = s.h**3 * ((value - state_side) / s.scale) ** 2 * s.test[0] * data.ds
    for slot, measure in s.slots(ufl.ds(1, domain=shape.domain)):
        form += abs(adjoint_side) / s.scale * slot * measure
    return Kernel(form, s.named, data.constants)
