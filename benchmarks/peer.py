"""The peer: `lshape` in NGSolve with ngsxfem, as a practised user would write it.

Degree 1 or 2; cut integration along the linear interpolants of the adjoint and of the source's jump; a warm-started
fixed point, bulk marking, compiled data with hand-made derivatives, sparse Cholesky, and two threads. It prints a line
of JSON for each level.

    python benchmarks/peer.py DEGREE NDOFS [--errors]
"""

import json
import sys
import time

import ngsolve as ng
import numpy as np
import xfem
from netgen.geom2d import SplineGeometry
from ngsolve import pi, x, y

THETA = 0.8
TOLERANCE = 1e-9


def lshape() -> ng.Mesh:
    geometry = SplineGeometry()
    corners = [geometry.AppendPoint(*point) for point in [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]]
    for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
        geometry.Append(["line", start, end], bc="wall")
    return ng.Mesh(geometry.GenerateMesh(maxh=0.5))


def exact_data() -> tuple[ng.CoefficientFunction, ng.CoefficientFunction]:
    """The state, and the pair (source, target), differentiated by hand and compiled as one function."""
    rho, omega = ng.sqrt(x * x + y * y), ng.atan2(-x - y, y - x) + 3 * pi / 4
    cx, cy, sx, sy = ng.cos(pi * x / 2), ng.cos(pi * y / 2), ng.sin(pi * x / 2), ng.sin(pi * y / 2)
    power = rho ** (2 / 3)
    corner, conjugate = power * ng.sin(2 * omega / 3), power * ng.cos(2 * omega / 3)  # both harmonic
    corner_x, corner_y = (
        2 / 3 / (rho * rho) * part for part in (x * corner - y * conjugate, y * corner + x * conjugate)
    )
    bump, bump_x, bump_y = cx * cy, -pi / 2 * sx * cy, -pi / 2 * cx * sy
    state = bump * corner
    laplacian = -(pi**2) / 2 * state + 2 * (bump_x * corner_x + bump_y * corner_y)
    radial = (2 / 3 * state + (x * bump_x + y * bump_y) * corner) / rho
    source = -laplacian - 1  # and 2 more within the circle, which is cut as the control is
    target = state + (0.5 - rho) * laplacian - 2 * radial - state / rho
    return state.Compile(), ng.CF((source, target)).Compile()


def solve_level(
    mesh: ng.Mesh, space: ng.H1, state: ng.GridFunction, adjoint: ng.GridFunction, data: ng.CoefficientFunction
) -> tuple[np.ndarray, int]:
    """Solve, and return the squared indicators and the number of steps."""
    (u, v), degree = space.TnT(), space.globalorder
    stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True).Assemble()
    mass = ng.BilinearForm(u * v * ng.dx).Assemble()
    inverse = stiffness.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    # One pass over the data gives their projection on each cell, which serves the loads and the indicators.
    projection = ng.GridFunction(ng.VectorL2(mesh, order=degree))
    projection.Set(data, bonus_intorder=2)
    source, target = (ng.LinearForm(projection[i] * v * ng.dx).Assemble().vec for i in (0, 1))
    ones = state.vec.CreateVector()
    ones[:], ones[: mesh.nv] = 0, 1  # the basis is hierarchical, with the vertices first
    level_set, previous = ng.GridFunction(ng.H1(mesh, order=1)), state.vec.CreateVector()
    level_set.vec.FV().NumPy()[:] = 0.5 + 1e-14 - np.linalg.norm(mesh.ngmesh.Coordinates(), axis=1)
    circle = ng.LinearForm(2 * v * xfem.dCut(level_set, xfem.POS, order=degree)).Assemble()
    all_upper = (mass.mat * ones + source + circle.vec).Evaluate()
    cuts, signs = xfem.CutInfo(mesh), np.empty(0)
    for step in range(1, 101):  # noqa: B007
        values = adjoint.vec.FV().NumPy()[: mesh.nv]
        level_set.vec.FV().NumPy()[:] = np.where(values == 0, 1e-30, values)  # ngsxfem refuses a cell of zeros
        if not np.array_equal(signs, values >= 0):  # only then do other cells get cut
            signs = values >= 0
            cuts.Update(level_set)
        positive = xfem.dCut(level_set, xfem.POS, order=degree, definedonelements=cuts.GetElementsOfType(xfem.HASPOS))
        lowered = ng.LinearForm(2 * v * positive).Assemble()
        previous.data = state.vec
        state.vec.data = inverse * (all_upper - lowered.vec)
        adjoint.vec.data = inverse * (mass.mat * state.vec - target)
        previous -= state.vec
        if ng.InnerProduct(mass.mat * previous, previous) < TOLERANCE**2:
            break
    h, normal = ng.specialcf.mesh_size, ng.specialcf.normal(2)
    control = ng.IfPos(adjoint, -1, 1) + ng.IfPos(0.25 - x * x - y * y, 2, 0)
    bends = [ng.Trace(field.Operator("hesse")) if degree > 1 else 0 for field in (state, adjoint)]
    cells = h**4 * ((control + projection[0] + bends[0]) ** 2 + (state - projection[1] + bends[1]) ** 2)
    squares = np.array(ng.Integrate(cells.Compile(), mesh, order=2 * degree, element_wise=True))
    jumps = sum(((ng.grad(field) - ng.grad(field).Other()) * normal) ** 2 for field in (state, adjoint))
    constants = ng.L2(mesh, order=0)
    test = constants.TestFunction()
    edges = ng.LinearForm(constants)
    edges += (h**3 * jumps).Compile() * (test + test.Other()) * ng.dx(skeleton=True, bonus_intorder=2 * degree - 2)
    return squares + edges.Assemble().vec.FV().NumPy(), step


def main(degree: int, least_ndofs: float, errors: bool) -> None:
    start = time.monotonic()
    mesh, (exact_state, data) = lshape(), exact_data()
    space = ng.H1(mesh, order=degree, dirichlet="wall", autoupdate=True, hoprolongation=degree > 1)
    state, adjoint = (ng.GridFunction(space, autoupdate=True, nested=True) for _ in range(2))
    while True:
        squares, steps = solve_level(mesh, space, state, adjoint, data)
        ndofs = 2 * space.FreeDofs().NumSet()
        error = ng.sqrt(ng.Integrate((state - exact_state) ** 2, mesh, order=2 * degree + 4)) if errors else None
        print(
            json.dumps({"ndofs": ndofs, "steps": steps, "error_state": error, "seconds": time.monotonic() - start}),
            flush=True,
        )
        if ndofs >= least_ndofs:
            return
        ordered = np.sort(squares)[::-1]
        threshold = ordered[np.searchsorted(np.cumsum(ordered), THETA * ordered.sum())]
        mesh.ngmesh.Elements2D().NumPy()["refine"] = squares >= threshold
        mesh.Refine()


if __name__ == "__main__":
    ng.SetNumThreads(2)
    ng.SetHeapSize(100_000_000)
    with ng.TaskManager():
        main(int(sys.argv[1]), float(sys.argv[2]), "--errors" in sys.argv)
