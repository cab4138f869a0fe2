"""KSPs that fall back on a sturdier method, and whose failure is an error."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Bools, Floats
from .._base.errors import ConvergenceError
from .._base.parallel import largest
from . import matrices
from .hierarchy import Hierarchy
from .petsc_options import (
    PREFIX,
    Defaults,
    default_options,
    in_parallel,
    is_customised,
    is_given,
    on_each_rank,
    prefixed,
)
from .smoother import set_smoother

ROUGH = 1e-4
TIGHT = 1e-11
"""Relative tolerances for a linear solve. Each solve corrects a guess, so rough ones add up to any accuracy."""
_MOST_ITERATIONS = 500
_MOST_CORRECTIONS = 50
_CHECKED_RESIDUAL = 1e-11
_ROUND_OFF = 1e-15
"""A residual cannot be told from zero below this share of its terms."""
_SMOOTHED_SHARE = 1 / 8
"""Chebyshev's smoother damps the eigenvalues from this share of the greatest upwards."""
_GENERAL_SMOOTHER = {
    "ksp_type": "gmres",
    "ksp_max_it": 2,
    "ksp_gmres_restart": 2,
    "pc_type": "bjacobi",
    "sub_pc_factor_zeropivot": 0,
}
"""With each rank's incomplete LU inside, which copes with flat cells and with flows. The restart saves memory."""

Levels = Sequence[tuple[PETSc.Mat, PETSc.Mat | None]]
"""Multigrid's matrices from coarse to fine, each with the prolongation to it."""


@dataclass(frozen=True)
class Method:
    defaults: Defaults
    levels: Levels = ()
    patience: float = 2.0
    """The iterations for each digit after which the next method takes over."""
    crowds: Sequence[Bools] = ()
    """For a symmetric matrix, on each level but the coarsest: the unknowns that the smoother solves for exactly."""


class LinearSolver:
    """Solves with the first of some methods that works. A preconditioner that the user chose gets no fall-back."""

    def __init__(self, matrix: PETSc.Mat, prefix: str, methods: Sequence[Method]) -> None:
        self.prefix, self.iterations, self.solves = prefix, 0, 0
        self._matrix, self._methods = matrix, list(methods)
        if is_given(f"{prefix}pc_type"):
            self._methods = [Method({"ksp_type": methods[-1].defaults["ksp_type"]})]
        self._ksp = PETSc.KSP()
        self._set_up()

    def solve(self, right_side: Floats, rtol: float, transposed: bool = False) -> Floats:
        """Solve from a zero guess. The side is scaled first, so that no unit under- or overflows."""
        size = largest(self._matrix.comm.tompi4py(), np.abs(right_side))
        if size == 0:
            return np.zeros_like(right_side)
        self.solves += 1
        while True:
            try:
                return size * self._attempt(right_side / size, rtol, transposed)
            except ConvergenceError:
                if len(self._methods) == 1:
                    raise
            del self._methods[0]
            self._set_up()

    def solve_each(self, right_sides: Floats, rtol: float) -> Floats:
        """For some rows."""
        results = self._solve_at_once(right_sides)
        return np.array([self.solve(each, rtol) for each in right_sides]) if results is None else results

    def _solve_at_once(self, right_sides: Floats) -> Floats | None:
        """Only a factorisation can, and so is read only once."""
        if self._ksp.getType() != "preonly":
            return None
        sizes = (right_sides.shape[1], None), (None, len(right_sides))
        sides, results = (PETSc.Mat().createDense(sizes, comm=self._matrix.comm).setUp() for _ in range(2))
        sides.getDenseArray()[:] = right_sides.T
        with ExitStack() as stack, self._failures():
            for each in (sides, results):
                stack.callback(each.destroy)
                each.assemble()
            self._ksp.matSolve(sides, results)
            if self._ksp.getConvergedReason() <= 0:
                return None
            self.solves += len(right_sides)
            return results.getDenseArray().T.copy()

    def destroy(self) -> None:
        self._ksp.destroy()

    def _set_up(self) -> None:
        self._ksp.destroy()
        self._ksp = ksp = PETSc.KSP().create(self._matrix.comm)
        ksp.setOptionsPrefix(self.prefix)
        ksp.setOperators(self._matrix)
        ksp.setTolerances(atol=0.0)
        method = self._methods[0]
        if method.levels:
            _attach(ksp.getPC(), method)
        with default_options(self.prefix, method.defaults), self._failures():
            ksp.setFromOptions()
            ksp.setUp()

    def _attempt(self, right_side: Floats, rtol: float, transposed: bool) -> Floats:
        patience = math.ceil(self._methods[0].patience * (1 - math.log10(rtol)))
        limits = {"rtol": rtol, "max_it": patience if len(self._methods) > 1 else _MOST_ITERATIONS}
        self._ksp.setTolerances(**{name: limits[name] for name in limits if not is_given(f"{self.prefix}ksp_{name}")})
        result = np.zeros_like(right_side)
        vectors = matrices.wrap(self._matrix, right_side), matrices.wrap(self._matrix, result)
        with self._failures():
            (self._ksp.solveTranspose if transposed else self._ksp.solve)(*vectors)
        for vector in vectors:
            vector.destroy()
        self.iterations += self._ksp.getIterationNumber()
        if (reason := self._ksp.getConvergedReason()) <= 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIV")}
            raise ConvergenceError(
                f"the KSP with the prefix {self.prefix} failed ({names.get(reason, reason)}{self._mumps_codes()})"
            )
        return result

    def _mumps_codes(self) -> str:
        pc = self._ksp.getPC()
        if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
            return ""
        with suppress(PETSc.Error):
            first, second = (pc.getFactorMatrix().getMumpsInfog(number) for number in (1, 2))
            return f"; MUMPS gave INFOG(1) = {first}, INFOG(2) = {second}" if first else ""
        return ""

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            reason = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise ConvergenceError(
                f"the KSP with the prefix {self.prefix} failed ({reason}{self._mumps_codes()})"
            ) from error


class CheckedSolver(LinearSolver):
    """For a KSP that the user has changed, and on whose word no certificate may rest.

    It gets a copy of the matrix, which it may scale or overwrite. Its solutions are corrected until their true
    residual is tight, since a rough residual says little about the error that an unknown method leaves.
    """

    def __init__(self, matrix: PETSc.Mat, prefix: str, methods: Sequence[Method]) -> None:
        self._true, copy = matrix, matrix.copy()
        own = [replace(each, levels=[(copy if a is matrix else a, up) for a, up in each.levels]) for each in methods]
        super().__init__(copy, prefix, own)
        self._magnitudes = matrices.magnitudes(matrix)

    def solve(self, right_side: Floats, rtol: float, transposed: bool = False) -> Floats:
        comm = self._true.comm.tompi4py()
        size, result, residual = largest(comm, np.abs(right_side)), np.zeros_like(right_side), right_side
        for _ in range(_MOST_CORRECTIONS):
            result += super().solve(residual, _CHECKED_RESIDUAL, transposed)
            residual = right_side - matrices.multiply(self._true, result, transposed)
            round_off = _ROUND_OFF * largest(comm, matrices.multiply(self._magnitudes, np.abs(result), transposed))
            left = largest(comm, np.nan_to_num(np.abs(residual), nan=np.inf))
            if left <= _CHECKED_RESIDUAL * size or left <= round_off < size:
                return result
            if left > size / _CHECKED_RESIDUAL:
                break
        raise ConvergenceError(
            f"the KSP with the prefix {self.prefix} claims success, but leaves a true residual of {left / size:.0e}. "
            f"Remove or tighten the options -{self.prefix}* in PETSC_OPTIONS"
        )

    def _solve_at_once(self, right_sides: Floats) -> Floats | None:
        """Each needs its own check."""
        return None

    def destroy(self) -> None:
        super().destroy()
        self._matrix.destroy()
        self._magnitudes.destroy()


def _certifying(matrix: PETSc.Mat, prefix: str, methods: Sequence[Method]) -> LinearSolver:
    return (CheckedSolver if is_customised(prefix) else LinearSolver)(matrix, prefix, methods)


def operator_solver(hierarchy: Hierarchy) -> LinearSolver:
    """A factorisation on small meshes. Else CG with multigrid, and a factorisation if that is too slow."""
    grids, factored = hierarchy.grids, Method({"ksp_type": "cg", **in_parallel("cholesky")})
    if len(grids) == 1:
        first = Method({"ksp_type": "preonly", **on_each_rank("cholesky")})
        return _certifying(grids[0].matrix, PREFIX, [first, factored])
    defaults = {
        "ksp_type": "cg",
        "mg_levels_ksp_type": "chebyshev",
        **prefixed("mg_coarse_", on_each_rank("cholesky")),
    }
    for level, grid in enumerate(grids[1:], start=1):
        defaults[f"mg_levels_{level}_ksp_chebyshev_eigenvalues"] = f"{_SMOOTHED_SHARE * grid.radius},{grid.radius}"
    multigrid = Method(defaults, hierarchy.levels, hierarchy.patience, [grid.crowd for grid in grids[1:]])
    return _certifying(grids[-1].matrix, PREFIX, [multigrid, factored])


def solver_for(hierarchy: Hierarchy, is_definite: bool) -> LinearSolver:
    """Of its finest matrix."""
    if hierarchy.is_direct:
        return _direct_solver(hierarchy.grids[-1].matrix, is_definite)
    return operator_solver(hierarchy) if is_definite else general_solver(hierarchy.levels, hierarchy.patience)


def _direct_solver(matrix: PETSc.Mat, is_definite: bool) -> LinearSolver:
    factors = in_parallel("cholesky" if is_definite else "lu")
    return _certifying(matrix, PREFIX, [Method({"ksp_type": "preonly", **factors})])


def general_solver(levels: Levels, patience: float) -> LinearSolver:
    """The same for an operator that is not symmetric."""
    return _certifying(levels[-1][0], PREFIX, general_methods(levels, patience))


def general_methods(levels: Levels, patience: float) -> list[Method]:
    outer = {"ksp_type": "fgmres"}
    factored = Method(outer | in_parallel("lu"))
    if len(levels) == 1:
        return [Method(outer | on_each_rank("lu")), factored]
    defaults = outer | prefixed("mg_levels_", _GENERAL_SMOOTHER) | prefixed("mg_coarse_", on_each_rank("lu"))
    return [Method(defaults, levels, patience), factored]


def mass_solver(matrix: PETSc.Mat) -> LinearSolver:
    methods = (
        Method({"ksp_type": "cg", "pc_type": "jacobi"}, patience=20),
        Method({"ksp_type": "cg", **in_parallel("cholesky")}),
    )
    return _certifying(matrix, f"{PREFIX}mass_", methods)


def _attach(preconditioner: PETSc.PC, method: Method) -> None:
    preconditioner.setType(PETSc.PC.Type.MG)
    preconditioner.setMGLevels(len(method.levels))
    for level, (matrix, prolongation) in enumerate(method.levels):
        preconditioner.getMGSmoother(level).setOperators(matrix)
        if level:
            preconditioner.setMGInterpolation(level, prolongation)
    for level, crowd in enumerate(method.crowds, start=1):
        set_smoother(preconditioner.getMGSmoother(level).getPC(), crowd)
