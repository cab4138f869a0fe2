"""Tables of sensors and fields, as spreadsheets, solvers and people save them."""

import zipfile
from contextlib import nullcontext

import numpy as np
import openpyxl
import pytest
from support import COMM, HEATER, solve_plainly, unit_box, write

from bangbang_fenicsx import BangBangWarning, InputError, Problem, read_problem
from bangbang_fenicsx._data.tables import workbook
from bangbang_fenicsx._data.tables.readings import Request, read_points

pytestmark = pytest.mark.filterwarnings("error::bangbang_fenicsx.BangBangWarning")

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
        "# measured along x\n" + CLEAN.partition("\n")[2],
        CLEAN.replace(",", ", ").replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", "  ").replace("x", "# x"),
        GERMAN,
        "x;y;T\n0,25 m;0,5 m;1,5- °C\n０,75 m;0,5 m;1250 °C\n",
        ("sep=;\nMessung für März;;\n" + GERMAN.replace("value", "T [°C]") + ";;\n").encode("cp1252"),
        '"X (m)","Y (m)","T"\n"0,25","0,5","−1,5"\n"0,75","0,5","1250"\n',
        "T,x,y,z\n-1.5,0.25,0.5,0\n1250,0.75,0.5,0\n",
        "Node\tX Location (m)\tY Location (m)\tTemperature (K)\n7\t0.25\t0.5\t-1.5\n9\t0.75\t0.5\t1.25D3\n",
        "x y value\n0.25 0.5 -1.5 moved in May\n0.75 0.5 1250\n",
        GERMAN.replace("1250", "1.250,00"),
        "t,x,y,T\ns,m,m,K\n60,0.25,0.5,-1.5\n60,0.75,0.5,1250\nEND\n",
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
        ("0.5,0.5,0,1\n", "it has 4 columns.*coordinates"),
        (CLEAN.replace("0.25", "O.25"), "line 2 has 'O.25'"),
        (CLEAN.partition("\n")[2].replace("0.25", "0.2S"), "line 1 has '0.2S'"),
        ("T,a,b\n9,0.25,0.5\n8,0.75,0.5\n", "1: T = 9; 2: a = 0.25"),
        ("a,x,y,b\n9.5,0.25,0.5,1\n8.5,0.75,0.5,2\n", "could be the field: a, b"),
        ("x,y,z,T\n0.25,0.5,0,1\n0.75,0.5,1,2\n", "more dimensions"),
        ("x,y,T\n0.25 m,0.5,1\n750 mm,0.5,2\n", "line 3 has '750 mm'"),
        ("name,x,y,T\nA,0.25,0.5,1\nB,0.5,0.25,1\nTotal,0.75,0.75,2\n", "line 4 seems to sum up"),
        ("x,y,value\n", "no rows of numbers"),
        (b"PK\x03\x04abc", "workbook"),
    ],
)
def test_what_is_doubtful_is_refused(content, words, tmp_path):
    with pytest.raises(InputError, match=f"objective.sensors: .*{words}"):
        sensors(content, tmp_path)


@pytest.mark.parallel
def test_sensors_take_the_keys_of_fields_and_the_run_says_what_it_took(folder, capsys):
    write(folder / "s.txt", "1 300 500 250 20\n2 NaN 100 100 20\n3 310 500 750 20\n")
    keys = 'sensors = { file = "s.txt", coordinates = [4, 3], field = 2, scale = "1/1000" }'
    with pytest.warns(BangBangWarning, match="NaN on line 2") if COMM.rank == 0 else nullcontext():
        problem = read_problem(write(folder / "p.toml", HEATER.replace("target = 1", keys)))
    summary = solve_plainly(problem, levels=1, verbose=True).summary
    assert [[*each["point"], each["value"]] for each in summary["sensors"]] == [[0.25, 0.5, 300], [0.75, 0.5, 310]]
    (account,) = summary["data"]
    assert "2 rows" in account
    assert "x from column 4 (0.25 to 0.75)" in account
    assert (account in capsys.readouterr().out) == (COMM.rank == 0)


def read(path, dim=2, **entry):
    found = read_points(Request.read({"file": path} | entry, "scan", dim), dim)
    return np.hstack([found.points, found.values])


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("r,z,T\n1,2,3\n4,5,6\n", {}),
        ("1. 2 3 7\n4 5 6 8\n", {"coordinates": [1, 2], "field": 3}),
        ("# x y z  U_x  U_y\n1 2 0 3 9\n4 5 0 6 9\n", {"field": "U_x"}),
        ("x,y,z,T\n1,0,2,3\n4,0,5,6\n", {"coordinates": ["x", "z"]}),
        ("nodenumber, x-coordinate, y-coordinate, temperature\n1, 1, 2, 3\n2, 4, 5, 6\n", {}),
        ("% x y T (K) @ t=0 T (K) @ t=5\n1 2 0 3\n4 5 0 6\n", {"field": "T (K) @ t=5"}),
        ('VARIABLES = "X", "Y", "T"\nZONE I=2, J=1\n1 2 3\n4 5 6\n', {}),
        ("((a point 2)(x 0 0)(y 0 0)(t 0 0))\n((b point 2)(x 1 4)(y 2 5)(t 3 6))", {"sheet": "b"}),
    ],
)
def test_a_dialect_is_read_by_its_rules(text, entry, tmp_path):
    assert read(write(tmp_path / "a.txt", text), **entry).tolist() == [[1, 2, 3], [4, 5, 6]]


def test_columns_are_taken_by_position_only_without_doubt(tmp_path):
    path = write(tmp_path / "a.xy", "1 0.5 0.5 3\n2 0.7 0.5 6\n")
    with pytest.raises(InputError, match=r"coordinates = .* 1: no title = 1; 2: no title = 0.5"):
        read(path, field=4)
    assert read(path, coordinates={"y": 2}, field=4).tolist() == [[0.5, 3], [0.7, 6]]
    with pytest.warns(BangBangWarning, match="taken from 'a' and 'b'"):
        assert read(write(path, "a b T\n1 2 3\n4 5 6\n")).tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("batch", range(4))
def test_a_table_in_a_random_dialect_is_the_same_or_refused(batch, tmp_path):
    refused, count = 0, 150
    for seed in range(count):
        rng = np.random.default_rng([batch, seed])

        def pick(*choices, rng=rng):
            return choices[rng.integers(len(choices))]

        table = (rng.uniform(-1, 1, (pick(3, 9), 3)) * pick(1, 100, 5000)).round(pick(0, 1, 3, 5))
        names = pick(("x", "y", "T"), ("X (m)", "Y (m)", "T (K)"), ("X Location [m]", "Y Location [m]", "T [°C]"))
        columns = [*zip(names, table.T, strict=True)]
        columns += pick(
            [], [], [("z", 0 * table[:, 0])], [("Node", 1.0 + np.arange(len(table)))], [("p (Pa)", table[:, 0] / 2)]
        )
        is_titled = rng.random() < 0.8
        columns = [
            columns[n]
            for n in (
                rng.permutation(len(columns)) if is_titled else np.roll(range(len(columns)), columns[-1][0] == "Node")
            )
        ]
        delimiter, mark, quote = pick(",", ", ", ";", "\t", " ", "   "), pick(".", ".", ","), pick("", "", '"')
        form = pick("{:.5f}", "{:.12g}", "{:.10e}", "{:#.12g}", "{:,.5f}")

        def spelt(value, form=form, mark=mark):
            text = form.format(value)
            text = text.rstrip("0") if "#" in form and "e" not in text else text
            return text.translate(str.maketrans(".,", ",.")) if mark == "," else text

        rows = [[spelt(each) for each in row] for row in zip(*(values for _, values in columns), strict=True)]
        lines = [delimiter.join(quote + each + quote for each in row) for row in rows]
        if is_titled:
            lines.insert(0, pick("", "", "# ", "% ") + delimiter.join(name for name, _ in columns))
        lines = pick([], [], ["Run 7 of 12", ""], ["% Nodes: 25"], [f"Date{delimiter}2026-01-05"]) + lines
        text = pick("\n", "\r\n", "\n\n").join(lines) + pick("", "\n")
        path = write(tmp_path / "a.txt", text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
        field = "T" if is_titled else 1 + [name for name, _ in columns].index(names[2])
        try:
            assert read(path, field=field) == pytest.approx(table, abs=1e-9), text
        except (InputError, BangBangWarning) as error:
            assert str(path) in str(error)
            refused += 1
    assert refused < 0.3 * count


def field_at(entry, points, dim=2, **inputs):
    problem = Problem(unit_box(dim, 2), bounds=(0, 1), fields={"scan": entry}, objective={"target": "scan"} | inputs)
    return problem._model.observations[0].target.by_region[0](np.transpose(points)).tolist()


@pytest.mark.parametrize(
    "text",
    ["1;2,5;3\n4;5;6\n", "File: a.seq\n\nFrame 1,1,2.5,3\n,4,5,6\n", ",0,1,2\n0,1,2.5,3\n1,4,5,6\n2,4,5,6\n"],
)
def test_a_cameras_matrix_has_its_first_row_at_the_top(text, tmp_path):
    path, corners = write(tmp_path / "a.csv", text), [[0, 1], [1, 1], [0, 0], [0.5, 0.95]]
    assert field_at({"file": path, "corners": [[0, 0], [1, 1]]}, corners) == pytest.approx([1, 3, 4, 2.5])
    face = {"file": path, "corners": [[0, 1, 0], [1, 1, 1]], "outside": "nearest"}
    assert field_at(face, [[x, 1, z] for x, z in corners], 3) == pytest.approx([1, 3, 4, 2.5])


def test_workbooks(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name in ("cold", "hot"):
        sheet = book.create_sheet(name)
        for row in (["Scan 3"], [], [None, "x", "y", "T\n(K)"], [None, 1, 2, len(name)], [None, 4, 5, 6]):
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert read(path, sheet="hot").tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(InputError, match=r"'cold', 'hot'. Name one with `sheet`"):
        read(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding", bytes(2_000_000))
    monkeypatch.setattr(workbook, "MOST_BYTES", 1_000_000)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    with pytest.raises(InputError, match="unpacks to 2 MB, and the limit is 1 MB"):
        read(path)
