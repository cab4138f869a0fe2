"""Seeded problems with a known solution, of all laws, boundary conditions and materials."""

import math

import numpy as np
from dice import Dice
from support import COMM, unit_box

from bangbang_fenicsx import Problem
from bangbang_fenicsx._cutting import reference
from bangbang_fenicsx._cutting.cells import CellControl
from bangbang_fenicsx._cutting.lattice import lattice_for
from bangbang_fenicsx._data.formulas.tape import Tape
from bangbang_fenicsx._data.projection import Quadrature, project
from bangbang_fenicsx._data.values import Datum
from bangbang_fenicsx._fem.space import Space
from bangbang_fenicsx._mesh.refinement import refine


def manufactured_problem(seed):
    """A problem, and its degree. Each fifth is in 3D."""
    rng = Dice([2, seed])
    pick = rng.pick
    dim, degree = 3 if seed % 5 == 4 else 2, 1 + (seed % 3 == 1)
    left, right = 1, pick(1, 0.2, 5, 30)
    kappa = f"where(x < 0.5, {left}, {right})"
    # Any function of s has a flux that is continuous across the two materials.
    s = f"where(x < 0.5, x/{left}, 0.5/{left} + (x - 0.5)/{right})/{0.5 / left + 0.5 / right}"
    a, b, c = rng.uniform(0.3, 0.9, 3)
    state = f"1 + {a}*sin({3 * b}*s + {c})*exp({c}*y)" + ("*(1 + z*(1 - z))" if dim == 3 else "")
    walls = ["left", "right", *(["back", "front"] if dim == 3 else [])]
    slope = f"{c}*(state - 1)"
    wave, sides = pick(
        ("sin(pi*y)", [{"where": ["bottom", "top"], "dirichlet": "state"}]),
        ("1", [{"where": "bottom", "neumann": f"-kappa*{slope}"}, {"where": "top", "neumann": f"kappa*{slope}"}]),
        (
            "cos(y)",
            [
                {"where": "bottom", "neumann": f"-kappa*{slope}"},
                {"where": "top", "robin": {"coefficient": "kappa*tan(1)", "ambient": f"state + {slope}/tan(1)"}},
            ],
        ),
    )
    size = pick(0.02, 0.1, 0.5)
    adjoint = f"{size}*sin(pi*s)*{wave}*(cos({1 + a}*pi*s) + {b / 2}*cos(pi*y) + {0.3 * c})"
    law = [{}, {"sparsity": 0.1 * size}, {"tikhonov": 0.1 * size}, {"tikhonov": 0.03 * size, "sparsity": 0.1 * size}]
    problem = Problem(
        unit_box(dim, 4),
        bounds=pick((-1, 1), (0, 2), (-0.5, 3)),
        exact=("state", adjoint + ("*sin(pi*z)" if dim == 3 else "")),
        diffusion=[{"where": "x < 0.5", "value": left}, {"where": "x > 0.5", "value": right}],
        reaction=pick(0, 0, 5, "1 + 10*y"),
        boundary=[{"where": walls, "dirichlet": "state"}, *sides],
        control_where=pick("all", "all", "y < 0.75"),
        definitions={"s": s, "kappa": kappa, "state": state},
        **law[seed % 4],
    )
    return problem, degree


def true_objective(problem):
    """J of the exact solution, by fine quadrature."""
    model, law = problem._model, problem._model.controls[0].on(Space(problem._model.mesh, 1), None).law
    mesh = refine(model.mesh, np.full(model.mesh.size, 8 if model.mesh.dim == 2 else 6)).mesh
    parts = []
    for target, cells in model.observations[0].target.parts(mesh.cell_labels):
        square = Datum(Tape((model.exact.state.expression - target.expression) ** 2, "square"))
        corners, volumes = mesh.corners(cells), mesh.volumes[cells]
        means = project(COMM, square, corners.__getitem__, volumes, 1, Quadrature(12, 1e-7)).coefficients.mean(axis=1)
        parts.append(0.5 * means @ volumes)
    controlled = model.controls[0].place.labels[mesh.cell_labels]
    nodes = reference.nodes(mesh.dim, 3) @ mesh.corners()[controlled]
    control = CellControl(law, lattice_for(mesh.dim, 3, 12 if mesh.dim == 2 else 5), model.exact.adjoint(nodes.T).T)
    parts.append(control.totals(law, mesh.volumes[controlled])[0])
    return math.fsum(COMM.allgather(sum(parts)))


def ratios(result, objective):
    """Estimates over true errors, of control, state and objective, on each level from which they are trusted."""
    least = 3000 if result.summary["dimension"] == 2 else 20_000
    return np.array([
        (
            row.estimate_control / row.error_control,
            row.estimate_state / row.error_state,
            row.estimate_objective / abs(row.objective - objective),
        )
        for row in result.history
        if row.ndofs >= least and row.estimate_state is not None
    ])  # fmt: skip
