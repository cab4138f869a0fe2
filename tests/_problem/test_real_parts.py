"""Interfaces, plates, conductivities that depend on the state, totals and profiles."""

import json
import math

import numpy as np
import pytest
from support import CASES, COMM, ROOT, solve_plainly, system_of, unit_box, write

from bangbang_fenicsx import BangBangWarning, InputError, Problem, load_result, read_mesh, read_problem, simulate, solve
from bangbang_fenicsx._fem.space import Space
from bangbang_fenicsx._mesh.shapes import create_shape

REFERENCE = json.loads((CASES / "physics" / "reference.json").read_text())
MIDDLE = "abs(y - 0.5) < 1e-9"
INSULATED = {"where": "all", "neumann": 0}


def inflows(result):
    return {each["name"]: each["inflow"] for each in result.summary["balance"]}


@pytest.mark.parallel
@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    run = simulate if name in ("bonded_layers", "fin") else solve
    summary = run(read_problem(CASES / "physics" / f"{name}.toml"), degree=2, dofs=8000, estimates=False).summary
    for key, expected in REFERENCE[name].items():
        assert summary[key] == pytest.approx(expected["value"], rel=expected["rtol"])
    if name == "silicon":
        assert summary["controls"][0]["value"] == pytest.approx(3_889_584, rel=1e-5)


def manufactured(term, dim):
    """The keywords of a problem whose exact state and adjoint need that term."""
    across, wave = ("sin(pi*x)", "sin(2*pi*x)") if dim == 2 else ("sin(pi*x)*sin(pi*z)", "sin(2*pi*x)*sin(pi*z)")
    names = {"w": across, "v": wave, "hat": "min(y, 1 - y)", "k": f"pi*sqrt({dim + 2})"}
    names["step"] = "where(y < 0.5, y, y + 0.3 - 5.2*(y - 0.5)^2)"
    smooth, control = (f"{across}*sin(pi*y)", f"{wave}*sin(pi*y)"), {"lower": -1, "upper": 1}
    return {"definitions": names, "control": control} | {
        "resistance": {"interface": {"where": MIDDLE, "resistance": 0.3}, "exact": ("w*step", "v*step")},
        "source": {"interface": {"where": MIDDLE, "source": "2*w"}, "exact": ("w*hat", smooth[1])},
        "both": {
            "interface": {"where": MIDDLE, "resistance": 0.3, "source": "2*w"},
            "exact": ("w*(step + hat)", "v*step"),
        },
        "foil": {
            "control": {"interface": MIDDLE, "lower": -math.inf, "upper": math.inf},
            "objective": {"interface": MIDDLE, "tikhonov": 1, "target": "-v*(0.25 + 2*k/tanh(k/2))"},
            "exact": ("-v*hat/2", "v*sinh(k*hat)/sinh(k/2)"),
        },
        "conductivity": {"diffusion": "1 + state^2", "exact": smooth},
        "tensor": {"diffusion": ["exp(state)", *[2] * (dim - 1)], "exact": smooth},
        "plate": {
            "thickness": "0.02*(1 + x)",
            "boundary": [
                {"where": "front", "robin": {"coefficient": 2, "ambient": "x"}},
                {"where": "back", "nonlinearity": "0.1*state^3"},
                {"where": "not (back or front)", "dirichlet": 0},
            ],
            "control": {"boundary": "back", "lower": -0.1, "upper": 0.1},
            "exact": smooth,
        },
    }[term]


TERMS = ("resistance", "source", "both", "foil", "conductivity", "tensor")
CASES_OF_TERMS = [(term, dim, degree) for term in TERMS for dim in (2, 3) for degree in (1, 2)]
CASES_OF_TERMS += [("plate", 2, 2), ("plate", 2, 1)]


@pytest.mark.parametrize(("term", "dim", "degree"), CASES_OF_TERMS)
@pytest.mark.sweep(8, 12, 16, 25)
def test_a_new_term_has_the_optimal_rates_and_sharp_estimates(term, dim, degree):
    problem = Problem(unit_box(dim, {2: 16, 3: 6}[dim] // degree // 2 * 2), **manufactured(term, dim))
    levels = 3 + ((term, dim, degree) == ("foil", 3, 2))  # 8 cells a side are too few for the rate of its steep adjoint
    *_, coarse, fine = solve(problem, degree=degree, marking="uniform", levels=levels).history
    for column in ("error_state", "eta_state"):
        assert math.log2(coarse[column] / fine[column]) > degree + (0.8 if dim == 2 else 0.6)
    assert math.log2(coarse.error_adjoint / fine.error_adjoint) > degree + 0.5
    assert 0.8 < fine.estimate_state / fine.error_state < 1.25
    assert 0.8 < fine.estimate_control / fine.error_control < 1.25


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "degree"), [(1, 1), (2, 1), (2, 2), (3, 2), (3, 1)])
@pytest.mark.sweep(1, 4)
def test_resistances_in_a_row_add_up_and_survive_saving(dim, degree, folder):
    joints = [{"where": f"abs(x - {x}) < 1e-9", "resistance": x} for x in (0.25, 0.75)]
    joints[0]["source"] = {"total": 3}
    ends = [{"where": "left", "neumann": 2}, {"where": "right", "dirichlet": 1}]
    sides = [{"where": "not (left or right)", "neumann": 0}] * (dim > 1)
    problem = Problem(unit_box(dim, 4), interface=joints, boundary=ends + sides)
    result = simulate(problem, degree=degree, levels=2, marking="uniform", out=folder, report=False, estimates=False)
    assert result.summary["state_max"] == pytest.approx(1 + 5 * (0.75 + 0.75) + 3.5 * 0.25 + 2 * 0.25, rel=1e-9)
    assert inflows(result) == pytest.approx({"boundary[1]": 2, "boundary[2]": -5, "interface[1]": 3})
    loaded = load_result(folder)._solution
    points, state = loaded.space.points[:, 0], loaded.state
    on_joint = np.concatenate(COMM.allgather(state[points == 0.75]))
    assert sorted(set(on_joint.round(7))) == [2.25, 6.0]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "wheres", "more"),
    [
        (2, [f"{MIDDLE} and x < 0.5"], 2),  # the tip stays joined
        (2, [MIDDLE, "abs(x - 0.5) < 1e-9 and y > 0.5"], 5 + 2 + 1),
        (3, [MIDDLE, "abs(x - 0.5) < 1e-9"], 6 * 6 * 5 - 125),
    ],
)
def test_an_interface_may_end_or_meet_another(dim, wheres, more):
    problem = Problem(unit_box(dim, 4), interface=[{"where": each, "resistance": 1} for each in wheres])
    assert Space(problem._model.mesh, 1).index_map.size_global == 5**dim + more


@pytest.mark.parallel
def test_a_foil_on_a_resistance_gives_half_to_each_side():
    """In 1D, with y = 0 at both ends: the mean of both sides' adjoints decides, and the optimum is known."""
    problem = Problem(
        unit_box(1, 8),
        interface={"where": "abs(x - 0.25) < 1e-9", "resistance": 1},
        control={"interface": "abs(x - 0.25) < 1e-9", "lower": -99, "upper": 99},
        objective={"target": 1, "tikhonov": 0.1},
    )
    left, right = np.linalg.solve([[4 + 1, -1], [-1, 4 / 3 + 1]], [0.5, 0.5])
    best = (left / 8 + 3 * right / 8) / (left**2 / 12 + right**2 / 4 + 0.1)
    assert solve(problem, levels=2).summary["control_integral"] == pytest.approx(best, rel=1e-7)


@pytest.mark.parallel
def test_tags_in_conditions():
    mesh = read_mesh(ROOT / "bangbang_fenicsx" / "examples" / "mould.msh", scale=1e-3)
    controls = {
        "half": {"where": "cartridge_1 and not steel and y > -1"},
        "joint": {"interface": "cartridge_1 and steel"},
        "end": {"boundary": "cartridge_1 and sides"},
        "all": {"where": "cartridge_1"},
    }
    problem = Problem(mesh, control=[{"name": name, "value": 1} | each for name, each in controls.items()])
    found = inflows(simulate(problem, levels=1, estimates=False))
    assert found["half"] == found["all"] == pytest.approx(0.06 * found["end"], rel=0.05)
    assert found["joint"] == pytest.approx(math.pi * 0.0125 * 0.06 + found["end"], rel=0.05)


@pytest.mark.parallel
def test_a_plate_agrees_with_its_box():
    def part(mesh, **more):
        chip = [{"where": "x < 0.02 and y < 0.02", "total": 0.5}]
        boundary = [
            {"where": ["front", "right"], "robin": {"coefficient": 30, "ambient": 25}},
            {"where": "left", "neumann": {"total": -0.2}},
            {"where": ["top", "bottom"], "neumann": 0},
            {"where": "back", "robin": {"coefficient": 5, "ambient": 25}},
        ]
        control = {"boundary": "back and x > 0.02", "uniform": True, "total": True, "lower": 0, "upper": 9}
        objective = {"boundary": "front and x > 0.02", "target": 60}
        keywords = {"source": chip, "boundary": boundary, "control": control, "objective": objective}
        return solve_plainly(Problem(mesh, diffusion=50, **keywords, **more), levels=1, degree=2)

    flat = part(create_shape(COMM, "rectangle", [6, 4], [[0, 0], [0.06, 0.04]]), thickness=5e-4)
    box = part(create_shape(COMM, "box", [6, 4, 1], [[0, 0, 0], [0.06, 0.04, 5e-4]]))
    for key in ("objective", "measure", "control_integral", "state_max"):
        assert flat.summary[key] == pytest.approx(box.summary[key], rel=5e-3)
    assert inflows(flat) == pytest.approx(inflows(box), rel=2e-3)
    assert inflows(flat)["equation.source[1]"] == pytest.approx(0.5, rel=1e-12)


@pytest.mark.parallel
def test_a_table_of_the_conductivity_gives_kirchhoffs_solution(folder):
    """∫ κ dy is linear in x: 15 up to a state of 10, and 5 y - 0.1 y² beyond."""
    write(folder / "k.csv", "T;k\n0;1\n10;2\n30;6\n")
    ends = [{"where": "left", "dirichlet": 0}, {"where": "right", "neumann": 45}]
    for table in ([[30, 6], [10, 2], [0, 1]], folder / "k.csv"):
        problem = Problem(unit_box(1, 8), diffusion="k(state)", tables={"k": table}, boundary=ends)
        assert simulate(problem, dofs=500, estimates=False).summary["state_max"] == pytest.approx(20, rel=1e-6)
    with (
        pytest.warns(BangBangWarning, match="tables.k: the state leaves its range") if COMM.rank == 0 else np.errstate()
    ):
        simulate(Problem(unit_box(1, 8), diffusion="k(state)", tables={"k": [[0, 1], [9, 2]]}, boundary=ends), levels=1)


@pytest.mark.parallel
@pytest.mark.parametrize("diffusion", [["2 + sin(state)", "1 + x*state^2"], lambda x, state: 1 + state**2])
@pytest.mark.sweep(1)
def test_the_tangent_of_a_conductivity_passes_taylors_test(diffusion):
    with system_of(Problem(unit_box(2, 4), 1, (0, 1), diffusion=diffusion)) as system:
        forward, zero = system.forward, np.zeros(system.space.size)
        state, step, adjoint = np.random.default_rng(COMM.rank).normal(size=(3, len(zero))) * forward.free
        forward.linearise(state)
        after, before = (forward.nonlinear_residual(zero, state + each * step) for each in (1e-5, -1e-5))
        slope = forward.state_residual(zero, step) - forward.state_residual(zero, zero)
        assert (after - before) / 2e-5 == pytest.approx(slope, abs=1e-7)
        (term,), dot = forward.equation.nonlinear, system.space.dot
        change = (term.residual(state + 1e-5 * step) - term.residual(state - 1e-5 * step)) / 2e-5
        assert dot(term.adjoint_residual(state, adjoint), step) == pytest.approx(dot(change, adjoint), rel=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize("costs", [{}, {"tikhonov": 0.2, "sparsity": 0.1}])
def test_a_profile_and_a_total_have_the_setting_that_is_known(costs):
    """With reaction alone to speak of, y = u. The profile 2 + 2x has the integral 3, and the square 28/3."""
    control = {"uniform": True, "profile": "2 + 2*x", "total": True, "lower": 0, "upper": 50}
    keywords = {"diffusion": 1e-12, "reaction": 1, "boundary": INSULATED, "control": control}
    summary = solve_plainly(Problem(unit_box(2, 4), objective={"target": 5} | costs, **keywords), levels=1).summary
    density = 3 * (5 - costs.get("sparsity", 0)) / (28 / 3 * (1 + costs.get("tikhonov", 0)))
    assert [summary["controls"][0]["value"], summary["control_integral"]] == pytest.approx([3 * density] * 2, rel=1e-8)
    limited = Problem(unit_box(2, 4), objective={"target": 5} | costs, constraints={"budget": 2}, **keywords)
    assert solve_plainly(limited, levels=1).summary["controls"][0]["value"] == pytest.approx(2, rel=1e-8)


@pytest.mark.parallel
def test_totals_hold_on_every_mesh_of_a_round_part():
    control = {"uniform": True, "total": True, "value": 3}
    problem = Problem(create_shape(COMM, "disc", [4]), source={"total": 1}, control=control)
    result = simulate(problem, dofs=2000)
    assert inflows(result) == pytest.approx({"control": 3, "equation.source[1]": 1, "default boundary": -4})
    solution = result._solution
    exact = (1 - (solution.space.points**2).sum(axis=1)) / math.pi
    assert result.summary["state_max"] == pytest.approx(1 / math.pi, rel=1e-3)
    assert (
        result.summary["estimate_state"]
        < 3 * COMM.allreduce(((solution.state - exact) ** 2) @ solution.space.lumped) ** 0.5 + 3e-4
    )


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"interface": {"where": MIDDLE, "resistance": -1}}, r"interface\[1\].resistance: it is -1. Give a positive"),
        ({"interface": {"where": MIDDLE, "resistance": "x - 0.5"}}, r"resistance: the value is -0.*must be positive"),
        ({"interface": {"where": MIDDLE}}, "give a resistance, a source, or both"),
        ({"interface": {"where": "top", "resistance": 1}}, "lies on the boundary.*Robin"),
        ({"interface": {"where": "y > 0.999", "resistance": 1}}, "lies on the boundary"),
        ({"interface": {"where": "abs(y - 0.375) < 1e-9", "resistance": 1}}, r"runs across cells, as at \(.*, 0.375\)"),
        ({"interface": {"where": "abs(y - 0.4) < 1e-9", "resistance": 1}}, "must lie between cells"),
        ({"interface": {"where": "y < 0.6", "resistance": 1}}, "not a surface"),
        ({"interface": [{"where": MIDDLE, "resistance": 1}] * 2}, "already has a resistance"),
        ({"interface": {"where": MIDDLE, "resistance": 1}, "equation": {"velocity": [0, 1]}}, "flow crosses"),
        ({"thickness": -1}, "mesh.thickness: the value is -1.*positive"),
        ({"thickness": 1, "axisymmetric": True}, "flat 2D mesh"),
        ({"thickness": 1, "boundary": {"where": "all", "dirichlet": 0}}, "picks a face of the plate"),
        ({"thickness": 1, "control": {"boundary": ["back", "left"], "value": 1}}, "edges and back"),
        ({"thickness": 1, "boundary": [{"where": "back", "neumann": 1}] * 2}, "Its back takes one"),
        ({"source": [{"where": "x > 2", "total": 1}]}, r"equation.source\[1\].where: the region is empty"),
        ({"source": [{"where": "all", "total": 1, "value": 1}]}, "not both"),
        ({"source": [{"where": "steel and x < 1", "value": 1}]}, "unknown name 'steel'"),
        ({"control": {"total": True, "value": 1}}, "Add uniform = true"),
        ({"control": {"uniform": True, "value": "x"}}, "one finite setting"),
        ({"control": {"uniform": True, "total": True, "profile": "x - 0.5", "value": 1}}, "positive on average"),
        ({"control": {"lower": 0, "upper": 1}}, "control.value: missing"),
        ({"tables": {"k": [[1, 2], [3, 4], [2, 5]]}}, "tables.k: row 3 has the argument 2 after 3"),
        ({"diffusion": "-1 - state^2"}, "not positive throughout"),
        ({"diffusion": "1 - state/2", "source": 100}, "equation.diffusion: it is not positive beyond a state of 2,"),
    ],
)
def test_bad_input_gets_its_place_and_cure(keywords, message):
    with pytest.raises(InputError, match=message):
        simulate(Problem(unit_box(2, 4), **keywords), levels=1)


def test_a_thick_plate_gets_a_warning():
    film = {"where": "all", "robin": {"coefficient": 3}}
    with pytest.warns(BangBangWarning, match="over the diffusion is 0.3, so the two faces differ"):
        simulate(Problem(unit_box(2, 2), thickness=0.1, boundary=film), levels=1, estimates=False)
