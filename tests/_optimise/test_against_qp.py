"""Seeded small problems against PIQP, with matrices that share no code with the package.

The programme's control is constant on small parts of each cell. It is admissible, so its optimum is at least J*, and
it comes near J* as the parts shrink.
"""

import itertools
import math

from mpi4py import MPI

import numpy as np
import piqp
import pytest
import scipy.sparse
from support import solve_plainly as solve
from support import unit_box

from bangbang_fenicsx import Problem
from bangbang_fenicsx._mesh.shapes import create_shape

CELLS = {2: 6, 3: 4}


def centroids(dim, bisections):
    """Barycentric, of the equal parts that halving the longest edges makes of a simplex."""
    parts = [np.eye(dim + 1)]
    for _ in range(bisections):
        halves = []
        for part in parts:
            edge = max(itertools.combinations(range(dim + 1), 2), key=lambda e: np.linalg.norm(part[e[0]] - part[e[1]]))
            halves += [np.vstack([np.delete(part, end, 0), part[list(edge)].mean(axis=0)]) for end in edge]
        parts = halves
    return np.mean(parts, axis=1)


def assembled(rows, columns, values):
    rows, columns, values = (each.ravel() for each in np.broadcast_arrays(rows, columns, values))
    return scipy.sparse.csr_array((values, (rows, columns)))


def programme_optimum(dim, bisections, slope, lower, upper, tikhonov, has_zone, constraints):
    """The unknowns are the state at the inner nodes, the parts' controls, and the setting of the zone x < 1/2."""
    geometry = create_shape(MPI.COMM_SELF, "rectangle" if dim == 2 else "box", [CELLS[dim]], None).mesh.geometry
    points, cells = geometry.x[:, :dim], np.asarray(geometry.dofmaps[0])
    corners = np.concatenate([np.ones((*cells.shape, 1)), points[cells]], axis=2)
    sizes, gradients = np.abs(np.linalg.det(corners)) / math.factorial(dim), np.linalg.inv(corners)[:, 1:]
    pairs = cells[:, :, None], cells[:, None, :]
    stiffness = assembled(*pairs, sizes[:, None, None] * np.einsum("cki,ckj->cij", gradients, gradients))
    mass = assembled(*pairs, sizes[:, None, None] * (1 + np.eye(dim + 1)) / ((dim + 1) * (dim + 2)))

    shares = centroids(dim, bisections)
    parts = np.arange(len(cells) * len(shares)).reshape(len(cells), -1)
    parts[has_zone & (points[cells, 0].mean(axis=1) < 0.5)] = -1
    parts = np.unique(parts, return_inverse=True)[1].reshape(parts.shape)
    loads = assembled(cells[:, None, :], parts[:, :, None], sizes[:, None, None] * shares / len(shares))
    measures, target = loads.sum(axis=0), 1 + points @ slope
    loads = loads / measures  # PIQP needs unknowns of like size, so they are the parts' integrals
    inner = np.flatnonzero((np.abs(points - 0.5) < 0.499).all(axis=1))

    hessian = scipy.sparse.block_diag([mass[inner][:, inner], scipy.sparse.diags(tikhonov / measures)], "csc")
    gradient = np.append(-(mass @ target)[inner], 0 * measures)
    equation = scipy.sparse.hstack([stiffness[inner][:, inner], -loads.tocsr()[inner]], "csc")
    low, high = (
        np.append(np.full(len(inner), constraints.get(name, limit)), bound * measures)
        for name, limit, bound in (("state_lower", -np.inf, lower), ("state_upper", np.inf, upper))
    )
    total = scipy.sparse.csc_array(np.append(0 * inner, 1 + 0 * measures)[None])
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-9
    budget = np.array([constraints.get("budget", upper)], float)
    solver.setup(hessian, gradient, equation, 0.0 * inner, total, None, budget, low, high)
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.info.primal_obj + 0.5 * target @ mass @ target


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sweep(*range(12))
def test_the_optimum_is_that_of_an_independent_programme(seed):
    rng = np.random.default_rng([5, seed])
    dim, has_zone, slack = 2 + (seed % 4 == 3), seed % 5 == 1, 0.01 * (seed % 7 == 4)
    slope, upper = rng.uniform(-0.5, 0.5, dim).round(2), 10 ** rng.uniform(1.5, 2.8)
    lower, tikhonov = rng.choice([0, -upper]), rng.choice([0, 0, 1e-6])
    budget, limits = {"budget": rng.uniform(4, 12)}, {"state_upper": rng.uniform(0.3, 0.6), "state_lower": -0.1}
    constraints = [limits, budget, limits | budget, limits | budget, {}, limits][seed % 6]

    bounds = {"lower": lower, "upper": upper}
    zones = [bounds | {"where": "x < 0.5", "uniform": True}, bounds | {"where": "x > 0.5"}]
    target = "1" + "".join(f" + {each}*{name}" for each, name in zip(slope, "xyz", strict=False))
    mesh, control = unit_box(dim, CELLS[dim]), zones if has_zone else bounds
    problem = Problem(mesh, target, control=control, tikhonov=tikhonov, constraints=constraints)
    found = solve(problem, levels=1, slack=slack)

    coarse, fine = (
        programme_optimum(dim, bisections, slope, lower, upper, tikhonov, has_zone, constraints)
        for bisections in (0, 12 - 2 * dim)
    )
    assert found.objective - found.gap <= fine + 1e-8
    # The parts are at least 4 times narrower, and the excess falls at least as their width does.
    # A limit may be passed by a millionth of the state's range, which lowers J by about as much.
    assert fine - found.objective <= (coarse - fine) / 3 + 1e-5 * fine
