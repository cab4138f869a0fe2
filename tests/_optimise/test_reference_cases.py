"""The optimum on a given mesh, against the values of an independent implementation."""

import json

import pytest
from support import CASES
from support import solve_plainly as solve

from bangbang_fenicsx import read_problem

REFERENCE = json.loads((CASES / "reference.json").read_text())


@pytest.mark.parallel
@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    summary = solve(read_problem(CASES / f"{name}.toml")).summary
    for key, expected in REFERENCE[name].items():
        assert summary[key] == pytest.approx(
            expected["value"], rel=expected.get("rtol", 0), abs=expected.get("atol", 0)
        )
    assert summary["status"] == "converged"
    assert 0 <= summary["gap"] <= summary["gap_tolerance"]
    assert summary["iterations"] <= 60
    assert sum(summary["control_measure"].values()) == pytest.approx(
        summary["measure"] / (1 + (name == "two_materials"))
    )
    assert summary["bang_bang"] == (not name.startswith(("singular", "reachable", "tikhonov")))
