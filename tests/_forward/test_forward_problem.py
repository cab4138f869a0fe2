"""The map from settings to the state."""

from dataclasses import replace

import numpy as np
import pytest
from support import COMM, system_of, unit_box

from bangbang_fenicsx import Problem
from bangbang_fenicsx._forward.newton import simulate
from bangbang_fenicsx._forward.response import SteadyResponse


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
