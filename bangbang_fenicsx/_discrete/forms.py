"""The UFL forms of the state and the adjoint, which share one symmetric operator.

Data enter as polynomials on each cell or facet, so the same compiled forms serve every problem.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import ufl

from .._data.values import coordinate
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


class BoundaryShape(NamedTuple):
    """The same for the forms of a boundary condition."""

    dim: int
    degree: int
    data_degree: int | None
    """Of the data on each facet; None for constants."""

    @property
    def ds(self) -> ufl.Measure:
        return ufl.ds(1, domain=self._cells.domain)

    def arguments(self) -> tuple[ufl.Argument, ufl.Argument]:
        return self._cells.arguments()

    def data(self) -> dict[str, ufl.Coefficient | ufl.Constant]:
        if self.data_degree is None:
            return {name: ufl.Constant(self._cells.domain) for name in ("value", "coefficient")}
        surface = ufl.Mesh(element(self.dim - 1, 1, False, (self.dim,)))
        space = ufl.FunctionSpace(surface, element(self.dim - 1, self.data_degree, True))
        return {name: ufl.Coefficient(space) for name in ("value", "coefficient")}

    @property
    def _cells(self) -> Shape:
        return Shape(self.dim, self.degree, 0, 0)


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


@cache
def robin_operator(shape: BoundaryShape) -> Kernel:
    (y, v), data = shape.arguments(), shape.data()
    return Kernel(data["coefficient"] * y * v * shape.ds, data)


@cache
def boundary_load(shape: BoundaryShape) -> Kernel:
    data = shape.data()
    return Kernel(data["value"] * shape.arguments()[1] * shape.ds, data)


Variant = Callable[[Kernel], Kernel]
"""Makes a linear form of a bilinear one."""


@cache
def action(kernel: Kernel) -> Kernel:
    operand = ufl.Coefficient(kernel.form.arguments()[1].ufl_function_space())
    return Kernel(ufl.action(kernel.form, operand), {**kernel.terminals, "operand": operand})


@cache
def diagonal(kernel: Kernel) -> Kernel:
    return Kernel(kernel.form, kernel.terminals, part="diagonal")
