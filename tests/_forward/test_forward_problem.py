"""The forward problem stands alone: the loop, the estimates and the checkpoint need no objective."""

import math
from dataclasses import replace

import numpy as np
import pytest
import ufl
from support import COMM, integral, system_of, unit_box

from bangbang_fenicsx import Problem
from bangbang_fenicsx._adapt.loop import adapt
from bangbang_fenicsx._base.options import combine_options
from bangbang_fenicsx._forward.newton import simulate
from bangbang_fenicsx._forward.response import SteadyResponse
from bangbang_fenicsx._output.folder.checkpoint import read_checkpoint, write_checkpoint


def without_objective(problem):
    return replace(problem._model, observations=())


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "cubic"), [(2, 0), (3, 0), (2, 5)])
def test_a_state_is_refined_estimated_and_saved_without_an_objective(dim, cubic, folder):
    exact = "*".join(f"sin(pi*{axis})" for axis in "xyz"[:dim])
    equation = {"source": f"{dim}*pi^2*w + {cubic}*w^3 - 2", "nonlinearity": f"{cubic}*state^3" if cubic else 0}
    problem = Problem(unit_box(dim, 6), 0, (2, 3), equation=equation, definitions={"w": exact})
    options = combine_options({}, {"dofs": 1000})
    *_, last = adapt(without_objective(problem), options, {"options": options.record()}, lambda message: None)
    x = ufl.SpatialCoordinate(last.space.mesh.mesh)
    misfit = last.space.function(last.state) - math.prod(ufl.sin(ufl.pi * each) for each in x)
    assert last.certificate is None
    assert last.history[-1].estimate_state == pytest.approx(integral(misfit**2 * ufl.dx(degree=6)) ** 0.5, rel=0.1)
    write_checkpoint(folder, last)
    loaded = read_checkpoint(COMM, folder)
    assert (loaded.certificate, loaded.history) == (None, last.history)
    assert loaded.space.dot(loaded.state, loaded.state) == pytest.approx(last.space.dot(last.state, last.state))


@pytest.mark.parallel
def test_the_response_to_settings_and_its_transpose():
    zones = [{"where": where, "uniform": True, "lower": 0, "upper": 1} for where in ("x < 0.5", "y < 0.5")]
    with system_of(Problem(unit_box(2, 6), 1, control=zones, equation={"velocity": [9, 2]})) as system:
        forward, settings = system.forward, np.array([0.3, -2.0])
        response, vector = SteadyResponse(forward), np.random.default_rng(COMM.rank).normal(size=forward.space.size)
        state = simulate(forward, replace(forward.controls.at_rest(), settings=settings)).state
        assert response.apply(settings) == pytest.approx(state, abs=1e-12)
        assert response.transposed(vector) @ settings == pytest.approx(forward.space.dot(vector, state))
        assert settings @ response.gram(system.weigh) @ settings == pytest.approx(system.inner(state, state))
