"""Check that an exact solution fits the equation, before any data are derived from it."""

import numpy as np

from ..._base.arrays import Bools, Floats, Ints
from ..._base.errors import InputError, format_point
from ..._base.parallel import collectively, largest, total
from ..._cutting import geometry, reference
from ..._data.formulas.tape import Tape
from ..._data.formulas.terminals import Expression
from ..._data.values import Datum
from ..._mesh.curves import Curves
from ..._mesh.patch import Patch
from .strong import Strong

_MISFIT = 1e-6
"""The share of its size by which an exact solution may miss a condition."""


class Fit:
    """Of the exact state, or of the adjoint. All public methods are collective."""

    def __init__(self, strong: Strong) -> None:
        self.strong, self.mesh, self.field = strong, strong.model.mesh, strong.datum
        dim, comm = self.mesh.dim, self.mesh.comm
        fluxes = map(strong.flux, range(strong.model.region_counts[0]))
        self._fluxes = [[self._datum(flux[axis]) for axis in range(dim)] for flux in fluxes]
        self.points = geometry.map_points(self.mesh.corners(), reference.quadrature(dim, 4)[0])
        with collectively(comm):
            values, flows = self.field(self.points), self._flux(self.mesh.cell_labels, self.points)
        self.size, self.flux_size = largest(comm, np.abs(values)), largest(comm, np.abs(flows))
        self.width = largest(comm, self.mesh.volumes) ** (1 / dim)
        self.misfit = _MISFIT
        if (curves := self.mesh.curves) is not None:  # the mesh's polynomials only approximate the user's curves
            heights = np.abs(curves.shifts).max(axis=(1, 2)) / self.mesh.volumes[curves.cells] ** (1 / dim)
            self.misfit += largest(comm, heights) ** curves.degree

    def check_facets(self) -> None:
        marked = Patch(self.mesh, *self.mesh.marked_facets)
        for region in range(self.strong.model.region_counts[1]):
            rows = marked.labels == region
            is_open = ~self.mesh.exterior[marked.cells, marked.facets] & (self.strong.prescribed(region) is None)
            for chosen, check in ((rows & ~is_open, self._check_condition), (rows & is_open, self._check_inside)):
                if total(self.mesh.comm, chosen):
                    check(marked[chosen], region)
        has_materials = len({flux[0].tape.digest() for flux in self._fluxes}) > 1 or self.strong.model.plate
        if self.field.tape.switch_count or has_materials:
            self._check_inside(Patch.of_sides(self.mesh, ~self.mesh.exterior & (self.mesh.facet_labels == 0)), None)

    def check_cells(self, regions: Bools) -> None:
        """No target can balance the adjoint's equation where none is tracked."""
        residual = np.zeros(self.points.shape[1:])
        with collectively(self.mesh.comm):
            for region in np.intersect1d(np.flatnonzero(regions), self.mesh.cell_labels):
                cells = self.mesh.cell_labels == region
                residual[:, cells] = self._datum(self.strong.residual(region))(self.points[:, :, cells])
        fault = "does not solve the homogeneous equation outside objective.where"
        self._refuse(residual, self.flux_size / self.width, self.points, fault)

    def _check_condition(self, patch: Patch, region: int) -> None:
        assert patch.facets is not None
        points, values, fluxes = self._traces(patch.cells, patch.facets)
        prescribed = self.strong.prescribed(region)
        with collectively(self.mesh.comm):
            wanted = self._datum(-self.strong.rest("facets", region) if prescribed is None else prescribed)(points)
        found, scale = (fluxes, self.flux_size) if prescribed is None else (values, self.size)
        name = "the neumann or robin condition" if prescribed is None else "the dirichlet condition"
        fault = f"does not fit {name if region else 'the default boundary condition y = 0'}"
        cure = "" if self.strong.is_state else " (the adjoint takes it with zero data)"
        self._refuse(found - wanted, max(scale, largest(self.mesh.comm, np.abs(wanted))), points, fault + cure)

    def _traces(self, cells: Ints, facets: Ints) -> tuple[Floats, Floats, Floats]:
        """Points on facets, and the value and outward flux just inside the cell; each of shape (..., rule, n)."""
        corners = self.mesh.corners(cells)
        points = geometry.map_points(
            self.mesh.facet_corners(cells, facets), reference.quadrature(self.mesh.dim - 1, 4)[0]
        )
        inside = points + 1e-9 * (corners.mean(axis=1).T[:, None] - points)
        normals = Patch(self.mesh, cells, facets).normals.T[:, None]
        if self.mesh.curves is not None:
            points, inside, normals = self._on_curves(self.mesh.curves, cells, facets)
        with collectively(self.mesh.comm):
            values, fluxes = (
                self.field(inside),
                (normals * self._flux(self.mesh.cell_labels[cells], inside)).sum(axis=0),
            )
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

    def _check_inside(self, patch: Patch, region: int | None) -> None:
        """Across interior facets, value and flux jump by what their region's resistance and sources say."""
        assert patch.facets is not None
        points, values, fluxes = self._traces(patch.cells, patch.facets)
        terms = (0, 0) if region is None else (self.strong.rest("facets", region), self.strong.resistance(region))
        with collectively(self.mesh.comm):
            rest, resistance = (self._datum(each)(points) for each in terms)
        weights = reference.quadrature(self.mesh.dim - 1, 4)[1]
        centres = np.einsum("q,kqn->kn", weights, points)[:, None]
        areas = patch.sizes if self.mesh.thickness is None else patch.measures
        own = np.stack([weights @ values, areas * (weights @ (fluxes + rest)), areas], axis=1)
        sides = self.mesh.sum_over_sides(patch.cells, patch.facets, own)
        drops = weights @ (resistance * (fluxes + rest)) * 2 * areas / sides[:, 2]
        self._refuse((sides[:, 0] - 2 * own[:, 0] - drops)[None], self.size, centres, "jumps across a facet")
        self._refuse(
            (2 * sides[:, 1] / sides[:, 2])[None], self.flux_size, centres, "has a flux that jumps across a facet"
        )

    def _refuse(self, misfit: Floats, scale: float, points: Floats, fault: str) -> None:
        with collectively(self.mesh.comm):
            if np.abs(misfit).max(initial=0) > self.misfit * scale:
                worst = np.abs(misfit).argmax()
                raise InputError(
                    f"{self.field.tape.place}: it {fault}; it is off by {abs(misfit.ravel()[worst]):.3g} at "
                    f"{format_point(points.reshape(len(points), -1)[:, worst])}. No data can be derived from it, "
                    "so correct the formula or the condition."
                )

    def _flux(self, regions: Ints, points: Floats) -> Floats:
        values = np.empty(points.shape)
        for region in np.unique(regions):
            values[:, :, regions == region] = [part(points[:, :, regions == region]) for part in self._fluxes[region]]
        return values

    def _datum(self, expression: Expression) -> Datum:
        return Datum(Tape(expression, self.field.tape.place))
