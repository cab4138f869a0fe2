"""The UFL forms of the state and the adjoint, which share one symmetric operator.

Data enter as polynomials on each cell, so the same compiled forms serve every problem.
"""

from functools import cache
from typing import Any, NamedTuple

import ufl

from .._data.values import Datum, coordinate
from .._problem.model import Condition
from .._simplex.reference import element
from .jit import Kernel


class Shape(NamedTuple):
    """All that a form depends on: the dimension, and the degrees of the elements and coefficients."""

    dim: int
    degree: int
    diffusion_degree: int
    reaction_degree: int

    @property
    def domain(self) -> ufl.Mesh:
        return ufl.domain.extract_unique_domain(coordinate(self.dim))

    def space(self) -> ufl.FunctionSpace:
        return ufl.FunctionSpace(self.domain, element(self.dim, self.degree))

    def cellwise(self, degree: int) -> ufl.Coefficient:
        return ufl.Coefficient(ufl.FunctionSpace(self.domain, element(self.dim, degree, True)))

    def arguments(self) -> tuple[ufl.Argument, ufl.Argument]:
        return ufl.TrialFunction(self.space()), ufl.TestFunction(self.space())


class BoundaryData:
    """Writes a condition's data in UFL. Numbers become constants, so that they need no new compilation."""

    def __init__(self, shape: Shape, rule_degree: int) -> None:
        self.domain = shape.domain
        self.constants: dict[Any, float] = {}
        self.ds = ufl.ds(1, domain=self.domain, degree=rule_degree)

    def __call__(self, datum: Datum) -> Any:
        if datum.tape.constant is None:
            return datum.expression
        constant = ufl.Constant(self.domain)
        self.constants[constant] = datum.tape.constant
        return constant


@cache
def operator(shape: Shape) -> Kernel:
    y, v = shape.arguments()
    diffusion, reaction = shape.cellwise(shape.diffusion_degree), shape.cellwise(shape.reaction_degree)
    form = (diffusion * ufl.inner(ufl.grad(y), ufl.grad(v)) + reaction * y * v) * ufl.dx
    return Kernel(form, {"diffusion": diffusion, "reaction": reaction})


@cache
def observation(shape: Shape) -> Kernel:
    y, v = shape.arguments()
    observed = shape.cellwise(0)
    return Kernel(observed * y * v * ufl.dx, {"observed": observed})


@cache
def load(shape: Shape) -> Kernel:
    density = shape.cellwise(shape.degree)
    return Kernel(density * shape.arguments()[1] * ufl.dx, {"density": density})


def robin_operator(shape: Shape, condition: Condition, rule_degree: int) -> Kernel:
    y, v = shape.arguments()
    data = BoundaryData(shape, rule_degree)
    return Kernel(data(condition.coefficient) * y * v * data.ds, {}, data.constants)


def boundary_load(shape: Shape, condition: Condition, rule_degree: int) -> Kernel:
    data = BoundaryData(shape, rule_degree)
    return Kernel(data(condition.value) * shape.arguments()[1] * data.ds, {}, data.constants)
