"""Simulations in time against exact solutions."""

import numpy as np
import pytest
from support import slopes, unit_box, write

from bangbang_fenicsx import Problem, simulate
from bangbang_fenicsx._time import level

WAVE = {2: "sin(pi*x)*sin(pi*y)", 3: "sin(pi*x)*sin(pi*y)*sin(pi*z)"}
KINDS = {
    "plain": {},
    "flow": {"equation": {"velocity": [3, 1]}},
    "varying reaction": {"equation": {"reaction": "4*t*(1 + x)"}},
    "nonlinear": {"equation": {"nonlinearity": "3*state^3", "diffusion": "1 + state^2/4"}},
}


def lump(value, dim=2, **more):
    """Its state is uniform: y' = u - y."""
    insulated, control = [{"where": "all", "neumann": 0}], {"name": "heater", "uniform": True, "value": value}
    time = {"end": 2, "initial": 0}
    return Problem(unit_box(dim, 2), reaction=1, boundary=insulated, control=control, time=time, **more)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("kind", "dim", "degree"), [("plain", 3, 1), ("varying reaction", 2, 1), ("nonlinear", 2, 1), ("flow", 2, 2)]
)
@pytest.mark.sweep(1)
def test_the_error_falls_at_the_rate_of_the_elements(kind, dim, degree):
    exact = f"cos(3*t)*{WAVE[dim]} + t*x"
    problem = Problem(
        unit_box(dim, 4),
        exact={"state": exact},
        boundary=[{"where": "all", "dirichlet": exact}],
        time={"end": 1},
        **KINDS[kind],
    )
    result = simulate(problem, degree=degree, dofs=800 * (dim - 1) ** 2)
    assert slopes(result, ["error_state"], 60)["error_state"] < -0.8 * (degree + 1) / dim
    assert 0.75 < result.history[-1].estimate_state / result.history[-1].error_state < 1.3


def test_the_error_in_time_follows_its_tolerance(monkeypatch):
    """y' = 1 - y², so y = tanh t."""
    problem = Problem(
        unit_box(1, 2),
        equation={"nonlinearity": "state^2", "source": 1},
        boundary=[{"where": "all", "neumann": 0}],
        time={"end": 3, "initial": 0},
    )
    solves = []
    for tolerance in (1e-3, 1e-5, 1e-7):
        monkeypatch.setattr(level, "_TIGHTEST", tolerance)
        monkeypatch.setattr(level, "_LOOSEST", tolerance)
        result = simulate(problem, levels=1, estimates=False)
        assert result.course["state_max"] == pytest.approx(np.tanh(result.course["time"]), abs=30 * tolerance)
        solves.append(result.summary["linear_solves"])
    assert solves[2] < 1.5 * 1e4 ** (1 / 4) * solves[0]  # the order is 4


@pytest.mark.parallel
@pytest.mark.parametrize("more", [{}, {"equation": {"nonlinearity": "1e-12*state^3"}}], ids=["modes", "steps"])
def test_a_switch_is_met_exactly(more):
    result = simulate(lump("where(t < 0.7123, 2, 0)", 3, **more), levels=1, estimates=False)
    times = result.course["time"]
    exact = 2 * (1 - np.exp(-np.minimum(times, 0.7123))) * np.exp(-np.maximum(times - 0.7123, 0))
    assert result.course["state_max"] == pytest.approx(exact, abs=5e-4)
    assert result.summary["controls"][0]["switching_times"] == pytest.approx([0.7123], abs=1e-9)
    assert result.summary["state_max"] == pytest.approx(exact.max(), rel=2e-4)
    inflows = [each["inflow"] for each in result.summary["balance"]]
    assert abs(sum(inflows)) < 1e-8 * max(inflows)


@pytest.mark.parametrize("more", [{}, {"nonlinearity": "1e-12*state^3"}], ids=["modes", "steps"])
def test_a_fine_mesh_does_not_ring_after_a_switch(more):
    problem = Problem(
        unit_box(1, 400),
        equation=more,
        boundary=[{"where": "right", "dirichlet": 0}],
        control={"boundary": "left", "uniform": True, "value": "where(t < 0.5, 1, 0)"},
        objective={"sensors": [[0, 0]]},
        time={"end": 1, "initial": 0},
    )
    course = simulate(problem, levels=1, estimates=False).course
    cooling = course["sensor_1"][course["time"] >= 0.5]
    assert (np.diff(cooling) < 0).all()
    assert (np.diff(cooling, 2) > 0).all()


@pytest.mark.parallel
@pytest.mark.parametrize(
    "text",
    [
        "time,heater\n0,2\n0.5,0\n2,0\n",
        "\ufefftime;heater\r\n0;2\r\n0,5;0\r\n2;0\r\n;\r\n",
        'Time (s),"Heater (W)",remark\n0,2,on\n0.5,0,off\n2,0,\n',
    ],
    ids=["plain", "continental", "annotated"],
)
def test_a_schedule_as_a_spreadsheet_saves_it(text, folder):
    design = write(folder / "schedule.csv", text)
    course = simulate(lump(7), design=design, levels=1, estimates=False).course
    assert course["state_max"][-1] == pytest.approx(2 * (1 - np.exp(-0.5)) * np.exp(-1.5), rel=1e-5)


def test_a_setting_from_a_table():
    """u = t, so y = t - 1 + exp(-t)."""
    course = simulate(lump("ramp(t)", tables={"ramp": [[0, 0], [1, 1], [2, 2]]}), levels=1, estimates=False).course
    assert course["state_max"] == pytest.approx(course["time"] - 1 + np.exp(-course["time"]), abs=1e-5)
