"""Check that an exact solution fits the equation, before any data are derived from it."""

import numpy as np

from .._arrays import Floats, Ints
from .._data.tape import Tape
from .._data.values import Datum
from .._errors import InputError, format_point
from .._mesh.curves import Curves
from .._parallel import collectively, largest
from .._simplex import geometry, reference
from .manufactured import apply_operator, derivative
from .model import Model, boundary_facets

_MISFIT = 1e-6
"""The share of its size by which an exact solution may miss a condition."""


def check_fit(model: Model, field: Datum, is_state: bool) -> None:
    """Refuse an exact state or adjoint that does not solve the equation with the derived data. Collective."""
    fit = _Fit(model, field)
    for label, condition in enumerate(model.conditions):
        cells, facets = boundary_facets(model.mesh, label)
        points, values, fluxes = fit.traces(cells, facets)
        with collectively(model.mesh.comm):
            wanted = condition.value(points) if is_state else np.zeros_like(values)
            found = values if condition.kind == "dirichlet" else fluxes + condition.coefficient(points) * values
        name = f"the {condition.kind} condition boundary[{label}]" if label else "the default boundary condition y = 0"
        cure = "" if is_state else " (the adjoint takes it with zero data)"
        scale = fit.size if condition.kind == "dirichlet" else fit.flux_size
        fit.refuse(
            found - wanted,
            max(scale, largest(model.mesh.comm, np.abs(wanted))),
            points,
            f"does not fit {name}{cure}",
        )
    if field.tape.switch_count or len(set(model.diffusion.by_region)) > 1:
        fit.check_interfaces()
    if not is_state:
        fit.check_unobserved()


class _Fit:
    def __init__(self, model: Model, field: Datum) -> None:
        self.model, self.mesh, self.field = model, model.mesh, field
        dim, comm = self.mesh.dim, self.mesh.comm
        self.gradient = [Datum(Tape(derivative(field.expression, axis), field.tape.place)) for axis in range(dim)]
        self.points = geometry.map_points(self.mesh.corners(), reference.quadrature(dim, 4)[0])
        with collectively(comm):
            values = field(self.points)
            diffusion = self._diffusion(self.mesh.cell_labels, self.points)
            fluxes = [np.abs(diffusion * slope(self.points)).max(initial=0) for slope in self.gradient]
        self.size, self.flux_size = largest(comm, np.abs(values)), largest(comm, fluxes)
        self.width = largest(comm, self.mesh.volumes) ** (1 / dim)
        self.misfit = _MISFIT
        if (curves := self.mesh.curves) is not None:  # the mesh's polynomials only approximate the user's curves
            heights = np.abs(curves.shifts).max(axis=(1, 2)) / self.mesh.volumes[curves.cells] ** (1 / dim)
            self.misfit += largest(comm, heights) ** curves.degree

    def traces(self, cells: Ints, facets: Ints) -> tuple[Floats, Floats, Floats]:
        """Points on facets, and the value and outward flux just inside the cell; each of shape (..., rule, n)."""
        corners = self.mesh.corners(cells)
        points = geometry.map_points(
            self.mesh.facet_corners(cells, facets), reference.quadrature(self.mesh.dim - 1, 4)[0]
        )
        inside = points + 1e-9 * (corners.mean(axis=1).T[:, None] - points)
        normals = -geometry.barycentric_gradients(corners)[np.arange(len(cells)), facets]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        normals = normals.T[:, None]
        if self.mesh.curves is not None:
            points, inside, normals = self._on_curves(self.mesh.curves, cells, facets)
        with collectively(self.mesh.comm):
            slope = sum(normal * part(inside) for normal, part in zip(normals, self.gradient, strict=True))
            values, fluxes = self.field(inside), self._diffusion(self.mesh.cell_labels[cells], inside) * slope
        return points, values, fluxes

    def _on_curves(self, curves: Curves, cells: Ints, facets: Ints) -> tuple[Floats, Floats, Floats]:
        """The points on the true facets, those just inside, and the outward normals."""
        dim, rows = self.mesh.dim, curves.rows(self.mesh.size)[cells]
        shares = reference.quadrature(dim - 1, 4)[0] @ np.eye(dim + 1)[reference.entities(dim, dim - 1)[facets]]

        def place(shares: Floats) -> Floats:
            result = shares @ self.mesh.corners(cells)
            result[rows >= 0] += curves.at(shares[rows >= 0], rows[rows >= 0])
            return result

        # A small simplex at each point has the true cell's normals.
        small = np.stack([place(shares + 1e-6 * (vertex - shares)) for vertex in np.eye(dim + 1)], axis=2)
        gradients = geometry.barycentric_gradients(small.reshape(-1, dim + 1, dim)).reshape(small.shape)
        normals = -gradients[np.arange(len(cells)), :, facets]
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        return place(shares).T, place(reference.interior(shares)).T, normals.T

    def check_interfaces(self) -> None:
        """The value and the flux must be continuous across the facets of the initial mesh."""
        cells, facets = np.nonzero(~self.mesh.exterior)
        points, values, fluxes = self.traces(cells, facets)
        weights = reference.quadrature(self.mesh.dim - 1, 4)[1]
        centres = np.einsum("q,kqn->kn", weights, points)[:, None]
        sides = self.mesh.sum_over_sides(cells, facets, np.stack([weights @ values, weights @ fluxes], axis=1))
        self.refuse(sides[None, :, 0] - 2 * weights @ values, self.size, centres, "jumps across a facet")
        self.refuse(sides[None, :, 1], self.flux_size, centres, "has a flux that jumps across a facet")

    def check_unobserved(self) -> None:
        """No target can balance the adjoint's equation where none is tracked."""
        model, residual = self.model, np.zeros(self.points.shape[1:])
        with collectively(self.mesh.comm):
            for region in np.intersect1d(np.flatnonzero(~model.observed), self.mesh.cell_labels):
                cells = self.mesh.cell_labels == region
                value = apply_operator(
                    model.diffusion.by_region[region],
                    model.reaction.by_region[region],
                    self.field,
                    self.mesh.dim,
                )
                residual[:, cells] = Datum(Tape(value, self.field.tape.place))(self.points[:, :, cells])
        fault = "does not solve the homogeneous equation outside objective.where"
        self.refuse(residual, self.flux_size / self.width, self.points, fault)

    def refuse(self, misfit: Floats, scale: float, points: Floats, fault: str) -> None:
        with collectively(self.mesh.comm):
            if np.abs(misfit).max(initial=0) > self.misfit * scale:
                worst = np.abs(misfit).argmax()
                raise InputError(
                    f"{self.field.tape.place}: it {fault}; it is off by {abs(misfit.ravel()[worst]):.3g} at "
                    f"{format_point(points.reshape(len(points), -1)[:, worst])}. No data can be derived from it, "
                    "so correct the formula or the condition."
                )

    def _diffusion(self, labels: Ints, points: Floats) -> Floats:
        values = np.empty(points.shape[1:])
        for datum, cells in self.model.diffusion.parts(labels):
            values[:, cells] = datum(points[:, :, cells])
        return values
