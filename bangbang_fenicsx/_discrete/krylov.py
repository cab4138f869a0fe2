"""The KSPs: one for the operator, set up once a level, and one for Newton's block system."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._arrays import Floats
from .._errors import ConvergenceError
from .._parallel import largest
from . import matrices
from .hierarchy import Hierarchy

PREFIX = "bangbang_"
_CHOLESKY = {"pc_type": "redundant", "redundant_pc_type": "cholesky", "redundant_pc_factor_mat_ordering_type": "nd"}
"""On a small mesh each rank factors the operator for itself: several times faster than a parallel solver."""


class LinearSolver:
    """A KSP whose failure is an error. Users' PETSc options win over the defaults given here."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        prefix: str,
        defaults: Mapping[str, object],
        hierarchy: Hierarchy | None = None,
    ) -> None:
        self.prefix, self.iterations, self.solves = prefix, 0, 0
        self._matrix = matrix
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(matrix)
        self._ksp.setTolerances(atol=0.0, max_it=500)
        self._rtol_is_fixed = PETSc.Options().hasName(f"{prefix}ksp_rtol")
        if hierarchy is not None:
            _attach(self._ksp.getPC(), hierarchy)
        with _default_options(prefix, defaults), self._failures():
            self._ksp.setFromOptions()
            self._ksp.setUp()

    @classmethod
    def for_operator(cls, hierarchy: Hierarchy) -> "LinearSolver":
        """A factorisation on small meshes; else CG with multigrid, algebraic where no coarser mesh is known."""
        coarsest, *finer = hierarchy.grids
        is_small = coarsest.matrix.size[0] <= hierarchy.direct_limit
        coarse = _CHOLESKY if is_small else {"pc_type": "gamg"}
        if not finer:
            iterate = not is_small or PETSc.Options().hasName(f"{PREFIX}pc_type")
            return cls(coarsest.matrix, PREFIX, {"ksp_type": "cg" if iterate else "preonly", **coarse})
        defaults = {
            "ksp_type": "cg",
            "mg_levels_ksp_type": "chebyshev",
            "mg_levels_pc_type": "jacobi",
            **{f"mg_coarse_{name}": value for name, value in coarse.items()},
        }
        if PETSc.Options().hasName(f"{PREFIX}pc_type"):
            return cls(finer[-1].matrix, PREFIX, {"ksp_type": "cg"})
        for level, grid in enumerate(finer, start=1):
            defaults[f"mg_levels_{level}_ksp_chebyshev_eigenvalues"] = f"{grid.radius / 8},{grid.radius}"
        return cls(finer[-1].matrix, PREFIX, defaults, hierarchy)

    @classmethod
    def for_block_system(cls, matrix: PETSc.Mat) -> "LinearSolver":
        return cls(matrix, f"{PREFIX}block_", {"ksp_type": "gmres", "ksp_max_it": 30, **_parallel_lu()})

    @classmethod
    def for_mass(cls, matrix: PETSc.Mat) -> "LinearSolver":
        return cls(matrix, f"{PREFIX}mass_", {"ksp_type": "cg", "pc_type": "jacobi"})

    def solve(self, right_side: Floats, rtol: float) -> Floats:
        """Solve from a zero guess. The side is scaled first, so that no unit under- or overflows."""
        size = largest(self._matrix.comm.tompi4py(), np.abs(right_side))
        result = np.zeros_like(right_side)
        if size == 0:
            return result
        if not self._rtol_is_fixed:
            self._ksp.setTolerances(rtol=rtol)
        vectors = matrices.wrap(self._matrix, right_side / size), matrices.wrap(self._matrix, result)
        with self._failures():
            self._ksp.solve(*vectors)
        for vector in vectors:
            vector.destroy()
        self.iterations += self._ksp.getIterationNumber()
        self.solves += 1
        if (reason := self._ksp.getConvergedReason()) <= 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIV")}
            raise ConvergenceError(f"the KSP with the prefix {self.prefix} failed ({names.get(reason, reason)})")
        return result * size

    def destroy(self) -> None:
        self._ksp.destroy()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            reason = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise ConvergenceError(f"the KSP with the prefix {self.prefix} failed ({reason})") from error


def _parallel_lu() -> dict[str, object]:
    if PETSc.Sys.hasExternalPackage("mumps"):  # with the ordering that is fastest here, and room for pivoting
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_7": 2, "mat_mumps_icntl_14": 50}
    if PETSc.Sys.hasExternalPackage("superlu_dist"):
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
    return {"pc_type": "redundant"}


def _attach(preconditioner: PETSc.PC, hierarchy: Hierarchy) -> None:
    preconditioner.setType(PETSc.PC.Type.MG)
    preconditioner.setMGLevels(len(hierarchy.grids))
    for level, grid in enumerate(hierarchy.grids):
        preconditioner.getMGSmoother(level).setOperators(grid.matrix)
        if level:
            preconditioner.setMGInterpolation(level, grid.prolongation)


@contextmanager
def _default_options(prefix: str, defaults: Mapping[str, object]) -> Iterator[None]:
    database = PETSc.Options(prefix)
    added = [name for name in defaults if not database.hasName(name)]
    for name in added:
        database[name] = defaults[name]
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)
