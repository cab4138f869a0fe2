"""What a run in time writes, and what it refuses."""

import csv
import re
from xml.etree import ElementTree

import pytest
from support import bangbang, summary_of, write

from bangbang_fenicsx import InputError, read_problem, simulate, solve

PLATE = """
[mesh]
shape = "rectangle"
cells = 4
[equation]
capacity = 2
[time]
end = 1
initial = 0
[objective]
target = "0.3*min(4*t, 1)"
[control]
name = "=heater<b>"
uniform = true
lower = 0
upper = 20
"""


def test_the_files_of_a_schedule(tmp_path):
    file, out = write(tmp_path / "plate.toml", PLATE), tmp_path / "out"
    job = bangbang("solve", file, "--levels", 2, "--out", out, ranks=2)
    assert job.returncode == 0, job.stderr
    schedule, course = (
        list(csv.reader((out / f"{each}.csv").read_text().splitlines())) for each in ("schedule", "course")
    )
    assert schedule[0] == ["time", "'=heater<b>"]
    assert [float(schedule[each][0]) for each in (1, -1)] == [0, 1]
    assert course[0] == ["time", "state_min", "state_max", "control_integral", "rms_deviation", "max_deviation"]
    assert float(course[-1][4]) == pytest.approx(summary_of(out)["rms_deviation"], rel=1e-4)
    times = [float(each.get("Value")) for each in ElementTree.parse(out / "states.xdmf").iter("Time")]
    assert times == [each / 32 for each in range(33)]
    assert {"schedule", "course", "snapshots"} < {each.stem for each in (out / "figures").iterdir()}
    assert "heater<b>" not in (out / "report.html").read_text()
    again = simulate(read_problem(file), design=out / "schedule.csv", dofs=2000, estimates=False)
    assert again.objective == pytest.approx(summary_of(out)["objective"], abs=summary_of(out)["estimate_objective"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity = 2", "capacity = 0", "equation.capacity"),
        ("capacity = 2", 'capacity = "1 + t"', "equation.capacity: it cannot depend on t"),
        ("capacity = 2", 'nonlinearity = "state^3"', "simulate"),
        ("uniform = true", "", "layout --zones"),
        ("[time]\nend = 1\ninitial = 0", "", "[time]"),
        ("[objective]", '[objective]\nweight = "t > 2"', "objective.weight: it is 0"),
        ("end = 1", "end = -1", "time.end"),
        ("initial = 0", "initial = 2\n[constraints]\nstate_upper = 1", "time.initial: it passes"),
        ("[objective]", '[objective]\nwhen = "ends"', "Did you mean 'end'"),
        ("lower = 0\nupper = 20", "lower = 10\nupper = 20\n[constraints]\nstate_upper = 0.1", "no schedule keeps it"),
    ],
)
def test_a_mistake_gets_its_place_or_cure(old, new, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        solve(read_problem(write(tmp_path / "plate.toml", PLATE.replace(old, new))), levels=1)


@pytest.mark.parametrize(
    ("rows", "message"),
    [("0,1\n0.7,2\n0.3,0\n1,0", "line 4 has the time 0.3 after 0.7"), ("0.1,1\n1,0", "starts at the time 0")],
)
def test_a_schedule_with_wrong_times(rows, message, tmp_path):
    design = write(tmp_path / "schedule.csv", f"time,power\n{rows}\n")
    with pytest.raises(InputError, match=message):
        simulate(read_problem(write(tmp_path / "plate.toml", PLATE)), design=design)
