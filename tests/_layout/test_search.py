"""The parts of the search: Taylor tests of its shapes, and its small solvers against plain ones."""

import itertools

import numpy as np
import piqp
import pytest
import shapely

from bangbang_fenicsx._cutting.law import ControlLaw
from bangbang_fenicsx._layout.borders import Borders, nearness
from bangbang_fenicsx._layout.clusters import cluster
from bangbang_fenicsx._layout.quadratic import minimise
from bangbang_fenicsx._layout.rasters import Raster
from bangbang_fenicsx._layout.tracks import Tracks

SQUARE = shapely.box(0, 0, 1, 1)


def borders(random):
    raster, disc, band = (
        Raster(np.full(2, -0.1), np.full(2, 0.02), (60, 60)),
        shapely.Point(0.4, 0.5).buffer(0.2),
        shapely.box(0.89, 0, 1, 1),
    )
    fields, law = nearness(raster, [SQUARE - disc - band, disc, band], 0.1), ControlLaw(0, 3.01, 0.3, 0.2)
    return raster, Borders(
        raster, fields, raster.depths(SQUARE, 0.2), raster.cover(SQUARE), 0.1, np.array([0, 1, 3.0]), law, (50, 1)
    )


def tracks(random):
    raster = Raster(np.zeros(2), np.array([0.025, 0.1]), (40, 10))
    cover = raster.cover(shapely.Point(0.5, 0.5).buffer(0.5))
    form = Tracks(raster, cover > 0.999, cover > 0, 0.098, 2.0, cover)
    form.begin(random.random(form.squares.shape) > 0.5)
    return raster, form


@pytest.mark.parametrize("make", [borders, tracks])
def test_the_derivatives_of_a_shape(make):
    raster, form = make(random := np.random.default_rng(0))
    weights, (point, direction) = random.normal(size=raster.counts), 0.3 * random.normal(size=(2, form.size))
    centre, ahead, behind = (form.vary(point + each * direction, 1.0) for each in (0, 1e-6, -1e-6))
    assert np.vdot(weights, ahead.change - behind.change) / 2e-6 == pytest.approx(
        centre.pull_back(weights) @ direction, rel=1e-5
    )
    assert (ahead.penalty - behind.penalty) / 2e-6 == pytest.approx(centre.penalty_gradient @ direction, rel=1e-3)


def test_tracks_are_drawn_as_their_image_says():
    raster, form = tracks(random := np.random.default_rng(1))
    before = raster.cover(form.shape())
    change = form.slide(0.03 * random.normal(size=form.size).clip(-1, 1))
    form.settle()
    assert (raster.cover(form.shape()) - before).sum(axis=0) == pytest.approx(change.sum(axis=0) / 2, abs=1e-9)


def test_clusters_are_the_best_of_all_divisions():
    values, weights = np.sort(np.random.default_rng(0).permutation(200)[:12]) * 1.0, np.arange(1.0, 13)

    def squares(levels):
        return weights @ ((values - np.array(levels)[:, None]) ** 2).min(axis=0)

    divisions = (np.split(np.arange(12), cuts) for cuts in itertools.combinations(range(1, 12), 3))
    best = min(squares([np.average(values[part], weights=weights[part]) for part in each]) for each in divisions)
    assert squares(cluster(values, weights, 4)) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(5))
def test_the_settings_are_those_of_another_solver(seed):
    random, solver = np.random.default_rng(seed), piqp.DenseSolver()
    factor, gradient, rows, slacks = (
        random.normal(size=(9, 5)),
        9 * random.normal(size=5),
        random.normal(size=(40, 5)),
        random.random(40),
    )
    hessian, ends = factor.T @ factor, np.array([[-0.1] * 5, [0.2] * 5])
    solver.setup(np.asfortranarray(hessian), gradient, G=np.asfortranarray(rows), h_u=slacks, x_l=ends[0], x_u=ends[1])
    solver.solve()
    assert minimise(hessian, gradient, ends, rows, slacks, 1.0).point == pytest.approx(solver.result.x, abs=1e-5)
