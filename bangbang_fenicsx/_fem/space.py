"""The finite element space of one mesh. A vector is a NumPy array of the values that this rank owns."""

from collections.abc import Iterable
from functools import cached_property

import dolfinx
import numpy as np

from .._base.arrays import Bools, Floats, Ints
from .._base.parallel import in_turns, total
from .._cutting import reference
from .._cutting.kernel import library
from .._mesh.labelled import LabelledMesh
from .._mesh.patch import Patch
from .doubling import doubled, twins


class Space:
    def __init__(self, mesh: LabelledMesh, degree: int) -> None:
        self.mesh, self.degree, self.comm, self.dim = mesh, degree, mesh.comm, mesh.dim
        in_turns(self.comm, lambda: library.load(self.dim))  # whatever works on a space may cut its cells
        self.functions = dolfinx.fem.functionspace(mesh.mesh, reference.element(self.dim, degree))
        self._joined: Ints | None = None
        if mesh.cuts:
            self._joined = self.functions.dofmap.list.copy()
            self.functions = doubled(mesh, self.functions, degree)
        self.index_map = self.functions.dofmap.index_map
        self.size: int = self.index_map.size_local
        self.cell_dofs: Ints = self.functions.dofmap.list[: mesh.size]
        """The local degrees of freedom of the owned cells, ghosts among them."""
        self.cell_functions = CellFunctions(mesh)
        self._work = dolfinx.la.vector(self.index_map)

    def with_ghosts(self, vector: Floats) -> Floats:
        """The owned values and then the ghosts', in an array that the next call reuses. Collective."""
        self._work.array[: self.size] = vector
        self._work.scatter_forward()
        return self._work.array

    def on_cells(self, vector: Floats) -> Floats:
        """Each owned cell's coefficients. Collective."""
        return self.with_ghosts(vector).take(self.cell_dofs)

    def add_up(self, dofs: Ints, values: Floats) -> Floats:
        """The vector that sums values given at local degrees of freedom on any rank. Collective."""
        return self.add_up_all([(dofs, values)])

    def add_up_all(self, parts: Iterable[tuple[Ints, Floats]]) -> Floats:
        """The same for several such pairs."""
        self._work.array[:] = 0
        for dofs, values in parts:
            np.add.at(self._work.array, dofs.ravel(), values.ravel())
        self._work.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._work.array[: self.size].copy()

    def assemble(self, forms: Iterable[dolfinx.fem.Form]) -> Floats:
        """The sum of some linear forms. Collective."""
        self._work.array[:] = 0
        for form in forms:
            dolfinx.fem.assemble_vector(self._work.array, form)
        self._work.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._work.array[: self.size].copy()

    def dot(self, first: Floats, second: Floats) -> float:
        return total(self.comm, first @ second)

    def function(self, vector: Floats, name: str = "f") -> dolfinx.fem.Function:
        result = dolfinx.fem.Function(self.functions, name=name)
        result.x.array[:] = self.with_ghosts(vector)
        return result

    def global_dofs(self, dofs: Ints) -> Ints:
        first = self.index_map.local_range[0]
        return np.concatenate([np.arange(first, first + self.size), self.index_map.ghosts]).take(dofs)

    def touched(self, dofs: Ints) -> Bools:
        """Which owned degrees of freedom any rank names. Collective."""
        self._work.array[:] = 0
        self._work.array[dofs] = 1
        self._work.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._work.array[: self.size] > 0

    def twins(self, sides: Patch) -> Ints | None:
        """The degrees of freedom on the other side of some interior facets. None if the elements jump nowhere."""
        return None if self._joined is None else twins(sides, self.degree, self._joined, self.functions.dofmap.list)

    @cached_property
    def thickness(self) -> dolfinx.fem.Function | None:
        """Of a plate. Collective."""
        return None if self.mesh.thickness is None else self.cell_functions(1, self.mesh.thickness)

    def holders(self) -> tuple[Ints, Ints]:
        """For each owned degree of freedom, an owned cell that has it, and its number there."""
        position = np.full(len(self._work.array), -1)
        position[self.cell_dofs.ravel()] = np.arange(self.cell_dofs.size)
        assert (position[: self.size] >= 0).all(), "DOLFINx gives a rank only unknowns of its own cells"
        return np.divmod(position[: self.size], self.cell_dofs.shape[1])

    @cached_property
    def lumped(self) -> Floats:
        """A positive share of the mesh's volume for each owned degree of freedom. Collective."""
        width = self.cell_dofs.shape[1]
        return self.add_up(self.cell_dofs, np.repeat(self.mesh.volumes / width, width))

    @cached_property
    def points(self) -> Floats:
        """The coordinates of the owned degrees of freedom, shape (size, d)."""
        return self.points_among(self.mesh.mesh.geometry.x)

    def points_among(self, x: Floats) -> Floats:
        """The same, if the geometry nodes were at `x`."""
        cells, numbers = self.holders()
        if self.degree == 1:
            return x.take(self.mesh.nodes[cells, numbers], axis=0)[:, : self.dim].copy()
        shares, vertices = reference.nodes(self.dim, self.degree)[numbers], self.mesh.nodes[cells]
        result = np.zeros((self.size, self.dim))
        for share, vertex in zip(shares.T, vertices.T, strict=True):
            result += share[:, None] * x.take(vertex, axis=0)[:, : self.dim]
        return result


class CellFunctions:
    """Makes discontinuous functions on a mesh from the coefficients of its owned cells."""

    def __init__(self, mesh: LabelledMesh) -> None:
        self._mesh = mesh
        self._spaces: dict[tuple[int, tuple[int, ...]], dolfinx.fem.FunctionSpace] = {}

    def __call__(self, degree: int, coefficients: Floats) -> dolfinx.fem.Function:
        """From an array of shape (cells, nodes), and further axes for a vector or a tensor."""
        if (key := (degree, coefficients.shape[2:])) not in self._spaces:
            element = reference.element(self._mesh.dim, degree, True, key[1] or None)
            self._spaces[key] = dolfinx.fem.functionspace(self._mesh.mesh, element)
        result, dofs = dolfinx.fem.Function(self._spaces[key]), self._spaces[key].dofmap.list[: self._mesh.size]
        result.x.array.reshape(-1, *key[1])[dofs] = coefficients
        result.x.scatter_forward()
        return result
