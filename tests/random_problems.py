"""Seeded random problems: targets, bounds, weights, shapes and scales."""

import math

from mpi4py import MPI

import numpy as np

from bangbang_fenicsx import Problem
from bangbang_fenicsx._mesh.shapes import create_shape


def random_problem(seed):
    """A problem, and the options to solve it with."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    shape = pick("rectangle", "rectangle", "rectangle", "lshape", "lshape", "box", "fichera")
    dim, degree = 3 if shape in ("box", "fichera") else 2, pick(1, 1, 1, 2)
    cells = pick(4, 8, 16, 32) if dim == 2 else pick(4, 6, 8)
    length, value = pick(1, 1, 1e-3, 1e3) if shape in ("rectangle", "box") else 1, pick(1, 1, 1e-6, 1e6)
    corners = [[0] * dim, length * rng.uniform(0.7, 2, dim)] if shape in ("rectangle", "box") else None
    mesh = create_shape(MPI.COMM_WORLD, shape, [2 * math.ceil(cells / degree / 2)], corners)

    a, b, c = rng.uniform(0.2, 0.8, 3)
    k, m = rng.uniform(1, 8, 2)
    target = pick(
        "1",
        f"sin({k}*s)*sin({m}*t) + {c}*s",
        f"(s - {a})^2 + (t - {b})^2 < {c / 2}^2",
        f"exp(-{10 * k}*((s - {a})^2 + (t - {b})^2))",
        f"sign(s - {a}) + {c}*t",
        "sin(pi*s)*sin(pi*t)",
        f"s*t - {c}",
    )
    size = 10 ** rng.uniform(-0.5, 3.5) * value / length**2
    lower, upper = pick(
        (-size, size), (-size, size), (0, size), (-c * size, size), (0.1 * size, size), (-size, -0.01 * size)
    )
    tikhonov = pick(0, 0, 10 ** rng.uniform(-9, -2)) * length**4
    if tikhonov and rng.random() < 0.3:
        lower, upper = pick((-math.inf, upper), (lower, math.inf), (-math.inf, math.inf))
    problem = Problem(
        mesh,
        f"{value}*({target})",
        (lower, upper),
        definitions={"s": f"x/{length}", "t": f"y/{length}"},
        tikhonov=tikhonov,
        sparsity=pick(0, 0, 10 ** rng.uniform(-5, -1.5)) * value * length**2,
        reaction=pick(0, 0, 10) / length**2,
        boundary=pick([], [], [], [{"where": "left", "neumann": 0}] if corners else []),
    )
    return problem, {"degree": degree, "levels": pick(1, 2, 3)}
