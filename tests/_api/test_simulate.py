"""The state of given controls, the balance, and what a run says of them."""

import math

import numpy as np
import pytest
from support import CASES, bangbang, history_of, slopes, solve_plainly, summary_of, unit_box, write

from bangbang_fenicsx import InputError, Problem, load_result, read_problem, simulate, solve
from bangbang_fenicsx._base.examples import examples
from bangbang_fenicsx._data.soup import Soup
from bangbang_fenicsx._mesh.patch import Patch

FILM = {"where": "all", "robin": {"coefficient": 2, "ambient": 1}}
PLACES = {
    "cells": {"control": {"where": "x < 0.75"}},
    "facets": {"control": {"boundary": ["bottom", "left"]}},
    "interface": {
        "control": {"interface": "abs(x - 0.5) < 1e-9"},
        "interface": {"where": "abs(x - 0.5) < 1e-9", "resistance": 1},
    },
    "face": {"control": {"boundary": ["back", "front"]}, "thickness": 0.02, "objective": {"tikhonov": 1e-3}},
    "zone": {"control": {"uniform": True, "total": True, "profile": "1 + x^2"}},
}


def heater(dim, place, cells=4, boundary=FILM):
    keywords = PLACES[place] | {"control": PLACES[place]["control"] | {"lower": 0, "upper": 9}}
    return Problem(unit_box(dim, cells), "2 + sin(5*x)*y", boundary=boundary, **keywords)


@pytest.mark.parametrize(("dim", "degree", "cubic"), [(2, 1, 0), (2, 2, 5), (3, 1, 5), (3, 2, 0)])
@pytest.mark.sweep(0, 1)
def test_a_simulation_has_the_optimal_rate_and_a_sharp_estimate(dim, degree, cubic):
    exact = "*".join(f"sin(pi*{axis})" for axis in "xyz"[:dim])
    equation = {"nonlinearity": f"{cubic}*state^3" if cubic else 0}
    problem = Problem(unit_box(dim, 4), control={"value": "9*exp(x)"}, equation=equation, exact={"state": exact})
    result = simulate(problem, degree=degree, dofs=4000 if dim == 2 else 20_000)
    last = result.history[-1]
    assert slopes(result, ["error_state"], 300)["error_state"] < -0.85 * (degree + 1) / dim
    assert 0.8 < last.estimate_state / last.error_state < 1.25
    assert (last.gap, last.objective, result.summary["certificate"]) == (None, None, None)


def test_a_given_control_acts_exactly_as_the_same_source():
    shape, plain = "9*x*(1 - x) + 4*y^2", {"degree": 2, "levels": 1, "estimates": False}
    control = simulate(Problem(unit_box(2, 3), control={"value": shape}), **plain)
    source = simulate(Problem(unit_box(2, 3), control={"value": 0}, source=shape), **plain)
    assert control.state.x.array == pytest.approx(source.state.x.array, abs=1e-12)


@pytest.mark.parametrize("name", examples())
@pytest.mark.sweep(2, 10)
def test_the_balance_of_each_example_sums_to_zero(name):
    entries = [each["inflow"] for each in solve_plainly(read_problem(name), levels=2, errors=False).summary["balance"]]
    assert len(entries) > 1
    assert abs(sum(entries)) < 1e-8 * max(map(abs, entries))


@pytest.mark.parallel
def test_each_entry_of_the_balance_has_its_exact_value():
    """y = x² on the unit square."""
    equation = {"velocity": [3, 0], "reaction": 6, "nonlinearity": "5*state^2", "source": "6*x + 6*x^2 + 5*x^4 - 4"}
    boundary = [
        {"where": "right", "dirichlet": 1},
        {"where": "left", "neumann": 0},
        {"where": "top", "robin": {"coefficient": 2, "ambient": "x^2 + 1"}, "nonlinearity": "2 + state - x^2"},
        {"where": "bottom", "neumann": 0},
    ]
    problem = Problem(unit_box(2, 4), equation=equation, boundary=boundary, control={"name": "foil", "value": 2})
    found = {
        each["name"]: each["inflow"]
        for each in simulate(problem, degree=2, levels=1, estimates=False).summary["balance"]
    }
    assert found == pytest.approx({
        "foil": 2, "equation.source": 2, "equation.velocity": -3, "equation.reaction": -2, "equation.nonlinearity": -1,
        "boundary[1]": 2, "boundary[3]": 2, "boundary[3].nonlinearity": -2,
    }, rel=1e-6)  # fmt: skip


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "degree", "place"),
    [
        (2, 2, "cells"),
        (2, 1, "face"),
        (2, 1, "zone"),
        (3, 1, "facets"),
        (3, 1, "cells"),
        (3, 2, "interface"),
        (2, 1, "interface"),
    ],
)
@pytest.mark.sweep(0, 2, 6)
def test_a_design_on_another_mesh_gives_its_runs_objective(dim, degree, place, folder):
    solved = solve(heater(dim, place), degree=degree, dofs=3000, out=folder, report=False).summary
    again = simulate(
        heater(dim, place, cells=12 if dim == 2 else 8), design=folder, degree=2, levels=2 if dim == 2 else 1
    ).summary
    assert again["control_integral"] == pytest.approx(solved["control_integral"], rel=1e-7)
    assert abs(again["objective"] - solved["objective"]) < solved["estimate_objective"] + again["estimate_objective"]
    assert solved["estimate_objective"] < 0.2 * solved["objective"]
    assert {each["status"] for each in again["limits"]} <= {"kept", "reached"}


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_loose_simplices_are_integrated_exactly(dim):
    """Each polynomial of the degree has the same integral against the function and its projection."""
    rng, cells = np.random.default_rng(dim), Patch.whole(unit_box(dim, 3))
    soup = Soup(rng.random((20, dim + 1, dim)), rng.normal(size=(20, dim + 1)))
    mass = (1 + np.eye(dim + 1)) / ((dim + 1) * (dim + 2))
    found = np.einsum("n,ni,ij,njk->k", cells.sizes, soup.project(cells, 1).coefficients, mass, cells.corners())
    assert found == pytest.approx(np.einsum("n,ni,ij,njk->k", soup.sizes, soup.values, mass, soup.corners), abs=1e-9)


@pytest.mark.parallel
def test_a_design_in_a_colder_room_and_one_of_another_part():
    best = solve_plainly(heater(2, "cells"), levels=2)
    cold = {"where": "all", "robin": {"coefficient": 2, "ambient": -4}}
    here, there = (
        simulate(heater(2, "cells", boundary=each), design=best, levels=1, estimates=False) for each in (FILM, cold)
    )
    assert here.summary["state_max"] - there.summary["state_max"] == pytest.approx(5)
    with pytest.raises(InputError, match="lies on cells, and control on facets"):
        simulate(heater(2, "facets"), design=best)
    with pytest.raises(InputError, match="of its control lies beside the place"):
        simulate(Problem(unit_box(2, 4, length=0.1), control={"value": 0}), design=best)


@pytest.mark.parallel
def test_broken_limits_and_bounds_are_reported_and_not_enforced():
    """y = 4 x (1 - x)."""
    constraints = {"state_upper": 0.75, "state_lower": -1, "budget": 8}
    problem = Problem(
        unit_box(1, 4), control={"value": 8, "lower": 0, "upper": 5}, objective={"target": 2}, constraints=constraints
    )
    summary = simulate(problem, degree=2, levels=1).summary
    found = {each["name"]: (each["status"], each["value"]) for each in summary["limits"]}
    assert found["constraints.state_upper"] == ("broken", pytest.approx(1))
    assert found["constraints.state_lower"] == ("kept", 0)
    assert found["constraints.budget"] == ("reached", pytest.approx(8))
    assert found["control.upper"] == ("broken", pytest.approx(8))
    assert summary["limit_violation"] == pytest.approx(0.25)
    assert (summary["max_deviation"], summary["max_deviation_at"][0] % 1) == (2, 0)
    assert summary["uniform_rms_deviation"] == pytest.approx(math.sqrt(4 - 5 / 3 + 25 / 120))  # at the upper bound


def test_the_command_simulates_reports_and_resumes(tmp_path):
    text = (CASES / "physics" / "fin.toml").read_text() + 'name = "<b>$\\\\pad$"\n[constraints]\nstate_upper = 100\n'
    write(tmp_path / "fin.toml", text + '[units]\nstate = "°C"\nlength = "m"\npower = "W"\n')
    job = bangbang("simulate", "fin.toml", "--dofs", 300, cwd=tmp_path, ranks=2)
    assert (job.returncode, job.stderr) == (0, "")
    assert "The upper limit of the state, 100 °C, is broken by 4.9" in job.stdout
    assert "The control takes 15 W." in job.stdout
    out = tmp_path / "results" / "fin_simulated"
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;$\\pad$" in page
    assert page.index("is broken by") < page.index("Where does the heat go?") < page.index("What was assumed?")
    before = history_of(out)
    assert bangbang("simulate", "fin.toml", "--dofs", 900, "--resume", "--no-report", cwd=tmp_path).returncode == 0
    assert history_of(out)[: len(before)] == before
    assert summary_of(out)["state_max"] == pytest.approx(104.95161, rel=1e-4)
    assert load_result(out).control([[0.01, 0.01], [0.1, 0.01]]) == pytest.approx([6000, 0])
    write(tmp_path / "fin.toml", text.replace("value = 15", "value = 16"))
    for words, message in (
        (["simulate", "fin.toml", "--resume"], "control.value (was 15, is 16)"),
        (["simulate", "fin.toml", "--design", out], "would replace its own design"),
        (["solve", "fin.toml"], "fin.toml: control.lower: missing"),
    ):
        job = bangbang(*words, cwd=tmp_path)
        assert (job.returncode, message in job.stderr) == (2, True), job.stderr
