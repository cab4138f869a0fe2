"""Data that jump, peak or blow up are integrated accurately on any mesh."""

import math

import numpy as np
import pytest
from support import COMM, unit_box
from support import solve_plainly as solve

from bangbang_fenicsx import BangBangWarning, Problem
from bangbang_fenicsx._cutting import reference
from bangbang_fenicsx._data.formulas.terminals import coordinate
from bangbang_fenicsx._data.formulas.translation import Formulas
from bangbang_fenicsx._data.projection import project
from bangbang_fenicsx._data.values import to_datum
from bangbang_fenicsx._fem.support import level_quadrature

pytestmark = pytest.mark.parallel
SQUARE = {2: "((x - 0.37)^2 + (y - 0.41)^2)", 3: "((x - 0.37)^2 + (y - 0.41)^2 + (z - 0.53)^2)"}


def integrals(text, dim, cells, degree):
    """Of the datum and of its square."""
    mesh, mass = unit_box(dim, cells), reference.mass(dim, degree)
    datum = to_datum(text, "f", Formulas(coordinate(dim)))
    result = project(COMM, datum, mesh.corners, mesh.volumes, degree, level_quadrature(mesh, degree))
    squares = np.einsum("ni,ni->n", result.coefficients @ mass, result.coefficients) + result.remainder
    return [COMM.allreduce(each @ mesh.volumes) for each in (result.coefficients @ mass.sum(axis=0), squares)]


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 1)])
def test_small_features_are_found_on_a_coarse_mesh(dim, degree):
    ball = math.pi * 0.002**2 if dim == 2 else 4 / 3 * math.pi * 0.002**3
    assert integrals(f"sqrt({SQUARE[dim]}) < 0.002", dim, 2, degree) == pytest.approx([ball, ball], rel=5e-3)
    peak = [(math.pi * width) ** (dim / 2) for width in (1e-7, 0.5e-7)]
    assert integrals(f"exp(-{SQUARE[dim]}/1e-7)", dim, 2, degree) == pytest.approx(peak, rel=1e-3)
    assert integrals("abs(x - 0.3) < 0.001 and y > 0.33", dim, 2, degree) == pytest.approx([0.00134] * 2, rel=1e-11)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_error_of_a_curved_jump_stays_below_the_elements(degree):
    for cells in (8, 32, 96):
        error = abs(integrals(f"{SQUARE[2]} < 0.09", 2, cells, degree)[0] - math.pi * 0.09)
        assert error < 0.1 * cells ** -(degree + 1)


def test_an_integrable_singularity():
    assert integrals("(x^2 + y^2)^(-1/4)", 2, 8, 1)[1] == pytest.approx(2 * math.asinh(1), rel=2e-5)


def test_a_target_that_is_not_square_integrable_is_reported(recwarn):
    solve(Problem(unit_box(2, 4), "1/sqrt(x^2 + y^2)", (0, 1)), levels=1)
    assert any("square is integrable" in str(each.message) for each in recwarn if each.category is BangBangWarning) == (
        COMM.rank == 0
    )


def test_a_disc_as_the_target_does_not_cap_the_accuracy():
    problem = Problem(unit_box(2, 4), f"{SQUARE[2]} < 0.09", (0, 5))
    objectives = [row.objective for row in solve(problem, degree=2, dofs=30_000).history]
    assert abs(objectives[-1] - objectives[-2]) < 2e-7
