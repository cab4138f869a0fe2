"""The forward problem stands alone: the loop, the estimates and the checkpoint need no objective."""

import math
from dataclasses import replace

import pytest
import ufl
from support import COMM, integral, unit_box

from bangbang_fenicsx import Problem
from bangbang_fenicsx._adapt.loop import adapt
from bangbang_fenicsx._base.options import combine_options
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
