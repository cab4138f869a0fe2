"""The README's and the manual's examples run as they are written, and so do the demos."""

import json
import re
import sys
import tomllib
import types

import pytest
from support import BIN, ROOT, needs, run, summary_of, unit_box, write

from bangbang_fenicsx import Problem, __version__, read_problem, simulate, solve
from bangbang_fenicsx._problem import kinds

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"))


def shell(command, folder):
    job = run(["bash", "-ec", command], cwd=folder)
    assert job.returncode == 0, job.stderr
    return job.stdout


def test_the_readmes_file_and_script_solve_the_same_problem(tmp_path):
    (tmp_path / "heater.toml").write_text(blocks("README.md", "toml")[0])
    shell(blocks("README.md", "sh")[1], tmp_path)
    (tmp_path / "script.py").write_text(blocks("README.md", "python")[0])
    assert shell("python script.py", tmp_path).endswith("[20.  0.]\n")
    from_file, from_script = (summary_of(tmp_path / "results" / name) for name in ("heater", "heater_in_python"))
    assert from_file["objective"] == pytest.approx(from_script["objective"], rel=1e-8)
    assert (from_file["ranks"], from_file["bang_bang"]) == (2, True)


def test_the_tutorial(tmp_path):
    needs(
        run([sys.executable, BIN / "gmsh", "-version"]).returncode == 0, "Gmsh, with libglu1-mesa and its X libraries"
    )
    (tmp_path / "strip.geo").write_text(blocks("docs/tutorial.md", "geo")[0])
    problem = blocks("docs/tutorial.md", "toml")[0]
    (tmp_path / "strip.toml").write_text(problem)
    shell("gmsh -2 -order 2 strip.geo", tmp_path)
    for command, dofs in zip(blocks("docs/tutorial.md", "sh")[:2], (20_000, 40_000), strict=True):
        shell(f"{command.strip()} --no-report", tmp_path)
        summary = summary_of(tmp_path / "results" / "strip")
        assert summary["ndofs"] >= dofs
        assert summary["bang_bang"]
        assert min(summary["control_measure"][bound] for bound in ("lower", "upper")) > 0.1 * summary["measure"]
    assert summary["estimate_state"] < 2e-5
    (tmp_path / "strip.toml").write_text(problem + blocks("docs/tutorial.md", "toml")[1])
    limited = solve(read_problem(tmp_path / "strip.toml"), levels=2, estimates=False).summary
    assert limited["budget_multiplier"] > 0
    assert limited["state_max"] == pytest.approx(60, abs=1e-4)


@pytest.mark.sweep()
@pytest.mark.parametrize("commands", [*blocks("docs/tutorial.md", "sh")[2:], *blocks("docs/layout.md", "sh")[:1]])
def test_the_layouts_of_the_manual(commands, tmp_path):
    shell(commands, tmp_path)
    drawn, again = (summary_of(tmp_path / "results" / f"print_bed_{each}") for each in ("layout", "simulated"))
    assert again["objective"] == pytest.approx(drawn["objective"], rel=0.02)


def test_the_page_on_simulating(tmp_path):
    (tmp_path / "fin.toml").write_text(blocks("docs/simulate.md", "toml")[0])
    given, designed = blocks("docs/simulate.md", "sh")
    assert "100 °C, is broken by" in shell(f"{given.strip()} --no-report", tmp_path)
    shell(designed, tmp_path)
    solved, again = (summary_of(tmp_path / "results" / name) for name in ("plate", "plate_simulated"))
    assert abs(again["objective"] - solved["objective"]) < solved["estimate_objective"]


@pytest.mark.sweep()
def test_the_page_on_time(tmp_path):
    (tmp_path / "platen.toml").write_text(blocks("docs/time.md", "toml")[0])
    shell(blocks("docs/time.md", "sh")[0], tmp_path)
    solved, again = (summary_of(tmp_path / "results" / name) for name in ("platen", "platen_simulated"))
    assert abs(again["objective"] - solved["objective"]) < solved["estimate_objective"]


def test_the_examples_of_the_page_on_equations(tmp_path):
    glued, silicon = (
        simulate(read_problem(write(tmp_path / "part.toml", text)), dofs=300, estimates=False).summary
        for text in blocks("docs/equations.md", "toml")
    )
    mean = 20 + 5 / (25 * 0.0064)  # of the surface
    assert mean - 2 < glued["state_min"] < mean < glued["state_max"] < mean + 2
    rise = silicon["state_max"] - 300  # Kirchhoff's transform, within the table's second interval
    assert 100 * (148 + 99) / 2 + 99 * (rise - 100) - 37 / 400 * (rise - 100) ** 2 == pytest.approx(12_500, rel=1e-4)


def test_the_example_of_the_python_page(tmp_path):
    (tmp_path / "script.py").write_text(blocks("docs/usage.md", "python")[0])
    assert shell("python script.py", tmp_path).endswith("[ 1. -1.]\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_recipe_and_the_environment_have_every_dependency():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    for file in ("conda/recipe.yaml", "environment.yml"):
        listed = (ROOT / file).read_text().replace(" >=", ">=").replace("-base", "")
        assert [each for each in needed if f"- {each}\n" not in listed] == []


def test_the_citation_and_the_recipe_name_this_version():
    assert f'version: "{__version__}"' in (ROOT / "conda" / "recipe.yaml").read_text()
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize(
    ("demo", "label", "value", "tolerance"),
    [
        ("square", "objective", 0.125, 1e-7),
        ("lshape", "objective", 4.739967, 2e-6),
        ("unbounded", "objective", 14.63, 3e-5),
        ("cube", "radius", 0.35, 2e-3),
        ("plate", "deviation", 9.89, 0.02),
        ("chuck", "centre", 25 * 130 / 0.004 / 1e6, 0.02),  # what the top face loses
        ("hot_plate", "power", 200, 0.05),
        ("fichera", "objective", 1.118, 5e-3),
        ("dosing", "deviation", 0.0229, 2e-3),
        ("cold_room", "drop", 20 - 5, 0.02),  # the equation is linear
        ("susceptor", "power", 5638, 0.05 * 5638),  # what it would radiate at 1,500 K throughout
        ("print_bed", "power", 80, 0.05),
        ("mould", "deviation", 2, 0.15),
    ],
)
@pytest.mark.parametrize("ranks", [2, 1])
@pytest.mark.sweep(9)
def test_a_demo_prints_its_number(demo, label, value, tolerance, ranks, tmp_path):
    job = run([sys.executable, ROOT / "demos" / f"{demo}.py"], ranks=ranks, cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    (printed,) = re.findall(rf"(?m)^{label}: (\S+)", job.stdout)
    assert float(printed) == pytest.approx(value, abs=tolerance)
    assert summary_of(tmp_path / "results" / f"demo_{demo}")["status"] == "converged"


@pytest.mark.sweep()
def test_the_quick_reproduction_of_the_paper(tmp_path):
    job = run([sys.executable, ROOT / "demos" / "reproduce_paper.py", "--quick", "--out", tmp_path], ranks=2)
    assert job.returncode == 0, job.stderr
    assert sorted(file.name for file in tmp_path.glob("*.png")) == [f"figure_{number}.png" for number in range(1, 9)]
    measured = json.loads((tmp_path / "measured.json").read_text())
    assert measured["lshape"]["slopes"]["eta_adjoint"] < -0.8 < measured["lshape, uniform"]["slopes"]["eta_adjoint"]


def test_a_new_term_is_one_file_and_one_line(monkeypatch):
    module = types.ModuleType("perfusion")
    module.__package__ = f"{kinds.__package__}.terms"
    exec(blocks("docs/architecture.md", "python")[0], vars(module))
    monkeypatch.setattr(kinds, "TERMS", (*kinds.TERMS, module))
    monkeypatch.setitem(kinds.KEYS, "equation", kinds.KEYS["equation"] + module.KEYS)
    insulated = [{"where": "all", "neumann": 0}]
    new, known = (
        solve(Problem(unit_box(2, 8), "38 + sin(6*x)", (0, 9), equation=each, boundary=insulated), levels=3).summary
        for each in ({"perfusion": 5}, {"reaction": 5, "source": "37*5"})
    )
    for key in ("ndofs", "objective", "estimator", "estimate_state"):
        assert new[key] == pytest.approx(known[key], rel=1e-6)
    assert [each["inflow"] / new["control_integral"] for each in new["balance"]] == pytest.approx([1, -1])


def test_the_papers_table_names_functions_that_exist():
    pairs = re.findall(r"`(\w+)` in `(_[\w/]+\.py)`", (ROOT / "docs" / "paper.md").read_text(encoding="utf-8"))
    assert len(pairs) == 10
    for name, file in pairs:
        assert re.search(rf"(def|class) {name}\b", (ROOT / "bangbang_fenicsx" / file).read_text(encoding="utf-8"))
