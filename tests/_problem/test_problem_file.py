"""Problem files as people write them, and the messages for those that cannot be used."""

import shutil

import pytest
from support import HEATER, MESHES, write
from support import solve_plainly as solve

from bangbang_fenicsx import InputError, read_problem
from bangbang_fenicsx._problem.checking.fingerprint import fingerprint

CLEAN = """# Température
[mesh]
file = "é b/part.msh"
[definitions]
r = "x^2 + y^2"
[[boundary]]
where = "inlet"
robin = { coefficient = 5, ambient = -2 }
[objective]
target = "sin(pi*r) - 0.5"
[control]
lower = -1
upper = 2.5
where = "côté"
[solve]
marking = "maximum"
dofs = 1000
"""
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "upper case": CLEAN.upper().replace("É B/PART.MSH", "é b/part.msh"),
    "numbers in quotes": CLEAN.replace("2.5", '"2.5"').replace("= 1000", '= "1e3"').replace("= 5", '= "5"'),
    "unicode": CLEAN.replace("-", "−").replace("pi", "π").replace("^2", "²").replace(" = ", "\u00a0= "),
    "windows path": CLEAN.replace("b/part", "b\\part"),
    "escaped windows path": CLEAN.replace("b/part", "b\\\\part"),
    "decomposed accents": CLEAN.replace("é b", "e\u0301 b"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_is_the_same_problem(name, tmp_path):
    (tmp_path / "é b").mkdir()
    shutil.copy(MESHES / "parts2d_v4_ascii.msh", tmp_path / "é b" / "part.msh")
    clean, variant = (read_problem(write(tmp_path / "my problem.toml", text)) for text in (CLEAN, VARIANTS[name]))
    assert fingerprint(variant._model) == fingerprint(clean._model)
    assert variant.options == clean.options == {"marking": "maximum", "dofs": 1000}


def edited(old, new):
    assert old in HEATER
    return HEATER.replace(old, new)


MISTAKES = [
    ("", "it is empty"),
    (edited("target", "targt"), "objective.targt: unknown key. Did you mean 'target'"),
    (edited("[control]", "[contrl]"), "contrl: unknown key. Did you mean 'control'"),
    (HEATER + "tikhonov = 1", r"control.tikhonov: .* Move it under \[objective\]"),
    ("degree = 2\n" + HEATER, r"degree: .* Move it under \[solve\]"),
    (HEATER + "Upper = 3", "control.Upper: given twice"),
    (edited("upper = 20", ""), "control.upper: missing"),
    (edited("target = 1", ""), "objective.target: missing"),
    (edited("20", "0,5"), "line 8 .* comma in a number"),
    (edited("20", '"0,5"'), "control.upper: .*decimals take a point"),
    (edited("20", '"x - 0.5"'), r"control.lower: it is 0 at \(.* must not cross"),
    (edited("20", '[{where = "x < 0.5", value = 1}]'), "control.upper: the cell at .* none"),
    (edited("lower = 0", 'lower = "19*x"\nuniform = true').replace("20", '"10 + 10*x"'), "no one setting"),
    (HEATER + 'boundary = "top"\n[[boundary]]\nwhere = "top"\ndirichlet = 1', "control.boundary: .* Dirichlet"),
    (HEATER + 'boundary = "top"\nwhere = "all"', "not both"),
    (edited("[control]", "[[control]]") + "[[control]]\nlower = 0", r"control\[2\].upper: missing"),
    (edited("= 1\n", '= 1\nweight = "x - 0.5"\n'), "objective.weight: .* non-negative"),
    (edited("= 1\n", "= 1\nweight = 0\n"), "objective.weight: it is 0 wherever"),
    (edited("target = 1", "sensors = [[0.5, 0.5, 1], [2, 0.5, 1]]"), r"sensor 2 at \(2, 0.5\) lies outside"),
    (edited("target = 1", "sensors = [[0.5, 1]]"), "objective.sensors: give a CSV file, or a list with 2"),
    (edited("target = 1", 'sensors = "none.csv"'), "objective.sensors: .* cannot be read"),
    (edited("lower = 0", "lower = 5") + "[constraints]\nbudget = 4", "budget: 4 is below the 5"),
    (HEATER + "[constraints]\nstate_lower = 0.1", "state_lower: no control can keep .* Dirichlet"),
    (HEATER + "[constraints]\nstate_upper = 1\nstate_lower = 2", "state_lower: no control can keep"),
    (edited("lower = 0", "lower = 10") + "[constraints]\nstate_upper = 0.5", "state_upper: no admissible control"),
    (HEATER + '[constraints]\nbudget = 1\nstate_lower = "8*x*(1 - x)*y*(1 - y)"', "no admissible .* raise the budget"),
    (edited("20", "nan"), "control.upper: give a number"),
    (edited("20", "true"), "control.upper: give one number"),
    (edited("20", "inf"), "control.upper: .*tikhonov"),
    (edited("20", "0"), "control.lower: 0 is not below"),
    (edited("= 1\n", "= 2*x\n"), "line 5 .* in quotes"),
    (edited("= 1\n", "= “x”\n"), "straight quotes"),
    (edited("= 1\n", '= "2x"\n'), "objective.target: an operator is missing"),
    (edited("= 1\n", '= "sqrt(x - 0.9)"\n'), r"objective.target: the value is NaN at \("),
    (edited("= 1\n", '= "sqrt(0.999 - x*y)"\n'), "objective.target: the value is NaN"),
    (edited("= 1\n", "= 1\nsparsity = -1\n"), "objective.sparsity: .* not negative"),
    (edited("= 1\n", '= 1\nwhere = "x > 2"\n'), "objective.where: the region is empty"),
    (edited("rectangle", "rectangel"), "mesh.shape: .* Did you mean 'rectangle'"),
    (edited("cells = 4", "cells = 1000000"), "mesh.cells: .* cannot fit in memory"),
    (edited("cells = 4", "cells = 2.5"), "mesh.cells: 2.5 is not a positive whole number"),
    (edited("cells = 4", "cells = [1, 2, 3]"), "mesh.cells: give one"),
    (edited("cells = 4", "corners = [[0, 0], [0, 1]]"), "mesh.corners: give two opposite corners"),
    (edited('rectangle"\ncells = 4', 'lshape"\ncells = 3'), "mesh.cells: lshape needs even numbers"),
    (edited('shape = "rectangle"\ncells = 4', 'file = "none.msh"'), "mesh.file: .* no such mesh file"),
    (HEATER + "[equation]\ndiffusion = 0", "equation.diffusion: .* must be positive"),
    (HEATER + '[equation]\ndiffusion = "x"', "equation.diffusion: the value is 0"),
    (HEATER + '[equation]\nreaction = "x - 0.5"', "equation.reaction: .* must be non-negative"),
    (HEATER + '[equation]\ndiffusion = [{where = "x < 0.5", value = 1}]', "equation.diffusion: the cell at .* none"),
    (HEATER + '[equation]\nsource = [{where = "all", value = 1}, {where = "x < 0.5", value = 2}]', "earlier entry"),
    (HEATER + '[[boundary]]\nwhere = "all"\nneumann = 0', "neither a Dirichlet or Robin"),
    (HEATER + '[[boundary]]\nwhere = "all"\nrobin = {coefficient = 0}', "neither a Dirichlet or Robin"),
    (HEATER + '[[boundary]]\nwhere = "top"\nrobin = {coefficient = -1}', r"boundary\[1\].robin.coefficient: "),
    (HEATER + '[[boundary]]\nwhere = "top"\nneumann = 0\ndirichlet = 1', "exactly one of"),
    (HEATER + '[[boundary]]\nwhere = "tpo"\nneumann = 0', "Did you mean 'top'"),
    (HEATER + '[[boundary]]\nwhere = "top"\nneumann = "log(x - 0.5)"', r"boundary\[1\].neumann: the value is NaN"),
    (HEATER + '[exact]\nstate = "0"', "exact.adjoint: missing"),
    (HEATER + "[solve]\ntheta = 2", "solve.theta: 2 is out of range"),
    (HEATER + '[solve]\nmarking = "bluk"', "solve.marking: .* Did you mean 'bulk'"),
    (HEATER + "[solve]\ndofs = 1e15", "dofs: .* cannot fit in memory"),
    (HEATER + "#" * 1_000_000, "larger than the limit"),
    (HEATER + "a = " + "[" * 5000, "nest too deeply"),
]


@pytest.mark.parallel
@pytest.mark.parametrize(("text", "message"), MISTAKES, ids=[message[:40] for _, message in MISTAKES])
def test_a_mistake_names_the_file_the_key_and_the_cure(text, message, folder):
    with pytest.raises(InputError, match=f"(?s)wrong.toml: .*{message}"):
        solve(read_problem(write(folder / "wrong.toml", text)))


def test_keywords_win_over_the_file(tmp_path):
    problem = read_problem(write(tmp_path / "p.toml", HEATER + '[solve]\nlevels = 3\nmarking = "maximum"\ntheta = 0.9'))
    assert solve(problem, levels=1).summary["options"]["theta"] == 0.9
    options = solve(problem, marking="bulk", degree=2).summary["options"]
    assert (options["levels"], options["theta"], options["degree"], options["dofs"]) == (3, None, 2, None)
