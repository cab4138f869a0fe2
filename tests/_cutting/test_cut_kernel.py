"""The cut kernel and the integrals of the control, against exact rational arithmetic and Taylor's theorem."""

import math
import shlex
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run

from bangbang_fenicsx._base import installation
from bangbang_fenicsx._cutting import cut, reference
from bangbang_fenicsx._cutting.cells import CellControl, Part, on_simplices
from bangbang_fenicsx._cutting.kernel import library
from bangbang_fenicsx._cutting.lattice import Lattice
from bangbang_fenicsx._cutting.law import ControlLaw

LAWS = [
    ControlLaw(-1, 1),
    ControlLaw(0.5, 3),
    ControlLaw(-2, 1, sparsity=0.3),
    ControlLaw(-3, -1, sparsity=0.3),
    ControlLaw(-2, 1, tikhonov=0.2),
    ControlLaw(-2, 1, tikhonov=0.2, sparsity=0.3),
    ControlLaw(1, 2, tikhonov=0.2, sparsity=0.3),
    ControlLaw(0, math.inf, tikhonov=0.5, sparsity=0.1),
    ControlLaw(-math.inf, math.inf, tikhonov=0.5),
]
awkward = st.sampled_from([0.0, -0.0, 1e-200, -1e-200, 1e-17, -1e-17, 1.0, -1.0, 1e12, -1e12])
ordinary = st.floats(-2, 2).filter(lambda value: value == 0 or abs(value) > 1e-250)
vertex_values = st.lists(st.one_of(awkward, ordinary), min_size=2, max_size=4)


def share_above(values):
    """The share of a simplex where an affine function is positive: a divided difference of max(t, 0)^d."""
    power = len(values) - 1

    def divided(knots):
        if knots[0] == knots[-1]:
            order = len(knots) - 1
            return math.comb(power, order) * knots[0] ** (power - order) if knots[0] > 0 else Fraction(0)
        return (divided(knots[1:]) - divided(knots[:-1])) / (knots[-1] - knots[0])

    return divided(sorted(map(Fraction, values)))


def moments_above(values):
    """∫ λ_i over that part. Doubling knot i weights the simplex by λ_i."""
    return [float(share_above([*values, value]) / len(values)) for value in values]


def moments(pieces):
    return pieces.weight @ pieces.corners.mean(axis=1)


@given(vertex_values)
@pytest.mark.parametrize("sign", [1, -1])
def test_pieces_have_the_exact_moments(sign, values):
    if not any(values):
        return
    sides = cut.Pieces.whole(np.arange(1), len(values) - 1).split(np.array([values]))
    expected = moments_above([sign * value for value in values])
    assert moments(sides[sign > 0]) == pytest.approx(expected, rel=1e-13, abs=1e-290)


@given(vertex_values)
def test_pieces_fill_the_simplex_and_their_weights_are_their_volumes(values):
    pieces = cut.Pieces.join(cut.Pieces.whole(np.arange(1), len(values) - 1).split(np.array([values])))
    assert pieces.weight.sum() == pytest.approx(1, abs=1e-14)
    assert np.abs(np.linalg.det(pieces.corners)) == pytest.approx(pieces.weight, abs=1e-14)


@given(st.lists(st.integers(-1000, 1000).filter(bool), min_size=2, max_size=4))
def test_the_interface_is_the_derivative_of_the_volume(values):
    step = Fraction(1, 10**30)
    derivative = (share_above([value + step for value in values]) - share_above(values)) / step
    assert cut.interface(np.array([values], float)).weight.sum() == pytest.approx(float(derivative), rel=1e-12)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_law_minimises_its_integrand(law):
    adjoint = np.concatenate([np.linspace(-3, 3, 61), law.bands.levels])
    candidates = np.linspace(max(law.lower, -10), min(law.upper, 10), 4001)
    control = law(adjoint)
    assert np.all((law.lower <= control) & (control <= law.upper))
    best = (adjoint[:, None] * candidates + law.cost(candidates)).min(axis=1)
    assert np.all(adjoint * control + law.cost(control) <= best + 1e-12)


@pytest.mark.parametrize(("bounds", "nearest"), [((-1, 2), 0), ((1, 2), 1), ((-2, -1), -1), ((0, 1), 0)])
def test_a_vanishing_adjoint_gives_the_value_nearest_to_zero(bounds, nearest):
    assert on_simplices(ControlLaw(*bounds), np.zeros((1, 3))).loads().sum() == pytest.approx(nearest)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("law", LAWS, ids=str)
def test_loads_agree_with_fine_quadrature(law, dim):
    values = np.random.default_rng(dim).normal(size=(8, dim + 1))
    nodes, cells = reference.lattice(dim, 300 if dim == 2 else 50)
    points = nodes[cells].mean(axis=1)
    expected = law(values @ points.T) @ points / len(points)
    assert on_simplices(law, values).loads() == pytest.approx(expected, abs=4e-3)


def varying_control(law, lattice, rng, count):
    """A control with a density, whose bounds change their signs inside the cells."""
    values, lower = rng.normal(size=(2, count, len(lattice.mean)))
    bounds = lower, lower + rng.uniform(1.5, 2, lower.shape)
    return CellControl(law, lattice, values, bounds, rng.uniform(0, 2, (count, lattice.dim + 1)))


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("law", [LAWS[i] for i in (0, 2, 4, 5)], ids=str)
def test_integrals_with_varying_bounds_and_a_density_agree_with_fine_quadrature(law, dim):
    rng = np.random.default_rng(dim)
    control = varying_control(law.smoothed(0.1), Lattice(dim, 1, 1), rng, 8)
    best = replace(control, law=law, coefficients=rng.normal(size=(8, dim + 1)))
    nodes, cells = reference.lattice(dim, {1: 20_000, 2: 300, 3: 50}[dim])
    points = nodes[cells].mean(axis=1)
    lower, upper, weights = (values @ points.T for values in (*control.bounds, control.density / len(points)))

    def sampled(each):
        wide = replace(each.law, lower=-99.0, upper=99.0)
        return np.clip(wide(each.coefficients @ points.T), lower, upper)

    u, v, p = sampled(control), sampled(best), best.coefficients @ points.T
    assert best.loads() == pytest.approx(v * weights @ points, abs=4e-3)
    assert control.distances(best) == pytest.approx((np.abs(u - v) * weights).sum(axis=1), abs=4e-3)
    excess = p * (u - v) + law.cost(u) - law.cost(v)
    assert control.complementarity(best) == pytest.approx((excess * weights).sum(axis=1), abs=4e-3)
    cost, measures = control.totals(law, np.ones(8))
    assert cost == pytest.approx((law.cost(u) * weights).sum(), abs=4e-3)
    assert measures[Part.UPPER] == pytest.approx(weights[u == upper].sum(), abs=2e-2)
    assert measures.sum() == pytest.approx(weights.sum())


def test_a_point_is_a_simplex_too():
    law, values = LAWS[5], np.linspace(-1, 1, 21)[:, None]
    assert on_simplices(law, values).loads() == pytest.approx(law(values))


@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("law", LAWS[:-1], ids=str)
def test_taylor_remainder_of_the_load_is_of_second_order(law, dim, degree, varies):
    lattice, rng = Lattice(dim, degree, 1 if degree == 1 else 3), np.random.default_rng(7)
    values, direction = rng.normal(size=(2, 20, len(lattice.mean)))
    control = CellControl(law, lattice, values)
    if varies:
        control = replace(varying_control(law, lattice, rng, 20), coefficients=values)
    cells, blocks = control.derivatives()
    slope = np.zeros_like(values)
    slope[cells] = -np.einsum("nij,nj->ni", blocks, direction[cells])

    def remainder(step):
        moved = replace(control, coefficients=values + step * direction)
        return np.abs(moved.loads() - control.loads() - step * slope).sum()

    assert math.log10(remainder(1e-4) / remainder(1e-5)) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("dim", "divisions", "tolerance"), [(2, 48, 5e-4), (3, 24, 3e-3)])
def test_a_sign_change_between_the_nodes_is_found(dim, divisions, tolerance):
    radius, nodes = 0.14, reference.nodes(dim, 2)[:, 1:]
    values = ((nodes - 0.22) ** 2).sum(axis=1) - radius**2
    assert values.min() > 0
    control = CellControl(ControlLaw(0, 1), Lattice(dim, 2, divisions), values[None])
    ball = math.pi * radius**2 if dim == 2 else 4 / 3 * math.pi * radius**3
    assert control.loads().sum() / math.factorial(dim) == pytest.approx(ball, rel=tolerance)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_bounds_hold_all_lattice_values(dim):
    lattice = Lattice(dim, 2, 5)
    coefficients = np.random.default_rng(0).normal(size=(200, len(lattice.mean)))
    low, high = lattice.bounds(coefficients)
    values = coefficients @ lattice.table.reshape(-1, len(lattice.mean)).T
    assert np.all(low <= values.min(axis=1) + 1e-14)
    assert np.all(high >= values.max(axis=1) - 1e-14)


def test_the_distance_of_two_controls_sees_a_thin_sliver():
    values, law = np.array([[-1.0, 1, 1]]), ControlLaw(-1, 1)
    expected = 2 * float(share_above((values[0] + 1e-9).tolist()) - share_above(values[0].tolist()))
    assert on_simplices(law, values).distances(on_simplices(law, values + 1e-9)) == pytest.approx([expected], rel=1e-5)


@pytest.mark.sweep()
def test_a_damaged_kernel_in_the_cache_is_compiled_again(tmp_path):
    script = "from bangbang_fenicsx._cutting.kernel.library import load; load(1).loads"
    for _ in range(2):
        assert run([sys.executable, "-c", script], ranks=2, BANGBANG_CACHE=str(tmp_path)).returncode == 0
        (library,) = tmp_path.iterdir()
        assert library.stat().st_size > 1000
        library.write_bytes(b"damaged")


def test_a_kernel_for_one_processor_reaches_no_other(tmp_path, monkeypatch):
    def kernels_after(flags, processor):
        monkeypatch.setenv("CC", f"{compiler} {flags}")
        monkeypatch.setattr(installation, "_processor", lambda: processor)
        library._load.__wrapped__("deadline", ("deadline.c",))
        return len(list(tmp_path.glob("*.so")))

    compiler = shlex.join(installation.compiler_command())
    monkeypatch.setenv("BANGBANG_CACHE", str(tmp_path))
    builds = [("", "new"), ("", "old"), ("-O1", "old"), ("-march=native", "new"), ("-march=native", "old")]
    assert [kernels_after(*each) for each in builds] == [1, 1, 2, 3, 4]
