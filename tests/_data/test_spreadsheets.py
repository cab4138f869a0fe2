"""Sensors from CSV files, as spreadsheets and people save them."""

import pytest
from support import HEATER, write

from bangbang_fenicsx import InputError, read_problem

CLEAN = "x,y,value\n0.25,0.5,-1.5\n0.75,0.5,1250\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def sensors(content, folder):
    write(folder / "my sensors.csv", content)
    problem = read_problem(write(folder / "p.toml", HEATER.replace("target = 1", 'sensors = "my sensors.csv"')))
    (found,) = problem._model.observations
    return found.points.tolist(), found.values.tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.partition("\n")[2],
        CLEAN.replace(",", ", ").replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", "  ").replace("x", "# x"),
        GERMAN,
        ("sep=;\nMessung für März;;\n" + GERMAN.replace("value", "T [°C]") + ";;\n").encode("cp1252"),
        '"X (m)","Y (m)","T"\n"0,25","0,5","−1,5"\n"0,75","0,5","1250"\n',
        "name,value,y,x,note\nT1,-1.5,0.5,0.25,\nT2,1250,0.5,0.75,new\n",
    ],
)
def test_a_variant_is_the_same_table(content, tmp_path):
    assert sensors(content, tmp_path) == ([[0.25, 0.5], [0.75, 0.5]], [-1.5, 1250])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (GERMAN.replace("1250", "1.250"), "'1.250' is ambiguous"),
        (CLEAN.replace(".", ","), "6 columns under 3 titles"),
        (CLEAN.replace("1250", "1,250"), "line 3 has 4 columns"),
        (CLEAN.replace("1250", "#N/A"), "line 3 has '#N/A'"),
        (CLEAN.replace("1250", ""), "line 3 has ''"),
        ("0.5,0.5,0,1\n", "it has 4 columns"),
        ("x,y,value\n", "no rows of numbers"),
        (b"PK\x03\x04abc", "workbook"),
    ],
)
def test_what_is_doubtful_is_refused(content, words, tmp_path):
    with pytest.raises(InputError, match=f"objective.sensors: .*{words}"):
        sensors(content, tmp_path)
