"""The README's and the manual's examples run as they are written, and so do the demos."""

import json
import math
import re
import sys
import tomllib
import types
from pathlib import Path

import pytest
from pages import follow
from support import ROOT, needs, run, summary_of, unit_box

from bangbang_fenicsx import Problem, __version__, solve
from bangbang_fenicsx._problem import kinds

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"))


@pytest.fixture
def read_along(tmp_path, pytestconfig):
    """Follows a page, and returns what it printed. Only the sweeps take the time for its reports and ranks."""
    return lambda page: follow(ROOT / page, tmp_path, quickly=not pytestconfig.getoption("--sweeps"))


@pytest.fixture
def summary(tmp_path):
    return lambda name: summary_of(tmp_path / "results" / name)


def needs_gmsh():
    needs(run(["gmsh", "-version"]).returncode == 0, "Gmsh, with libglu1-mesa and its X libraries")


def agree(solved, again):
    return abs(again["objective"] - solved["objective"]) < solved["estimate_objective"] + again["estimate_objective"]


def test_the_readme(read_along, tmp_path, pytestconfig):
    assert read_along("README.md").endswith("[20.  0.]\n")
    drawn, scheduled = summary_of(tmp_path / "drawing"), summary_of(tmp_path / "schedule")
    assert (drawn["uniform_rms_deviation"], drawn["rms_deviation"]) == pytest.approx((6, 0.2), rel=0.2)
    assert [each["name"] for each in scheduled["controls"]] == ["zone_1", "zone_2", "zone_3"]
    reports = ["drawing/report.html", "schedule/report.html"] * pytestconfig.getoption("--sweeps")
    for file in ("drawing/layout.dxf", "schedule/schedule.csv", *reports):
        assert (tmp_path / file).stat().st_size > 500


def test_the_tutorial(read_along, summary):
    needs_gmsh()
    read_along("docs/tutorial.md")
    present, best, drawn, warming = map(summary, ("platen_simulated", "platen", "platen_layout", "warm_up"))
    assert (round(present["control_integral"]), round(present["rms_deviation"])) == (61, 6)
    assert round(best["rms_deviation"], 1) == 0.4
    assert 0 < drawn["rms_deviation"] - best["rms_deviation"] < 0.1
    assert agree(drawn, summary("drawing"))
    switches = [each["switching_times"][:1] for each in warming["controls"]]
    assert switches == [[], [pytest.approx(160, rel=0.1)], [pytest.approx(160, rel=0.1)]]
    assert warming["state_max"] < 122.001


@pytest.mark.sweep()
def test_the_tutorials_part_in_3d(summary, tmp_path):
    job = run(["bash", "-ec", *blocks("docs/tutorial.md", "bash")], cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    assert summary("print_bed_layout")["control_integral"] == pytest.approx(80, rel=1e-3)


def test_the_page_on_the_problem_file(read_along, summary):
    read_along("docs/problem-file.md")
    insulated = {"where": "y > 0.999", "neumann": 0}
    script = Problem(unit_box(2, 8), lambda x: 1 + x[0] / 2, (0, 20), control_where="x < 0.5", boundary=[insulated])
    in_python = solve(script, levels=summary("heater")["level"] + 1, estimates=False)
    assert summary("heater")["objective"] == pytest.approx(in_python.objective, rel=1e-8)
    assert summary("heater")["bang_bang"]


def test_the_page_on_equations(read_along, summary):
    read_along("docs/equations.md")
    glued, mean = summary("joint_simulated"), 20 + 5 / (25 * 0.0064)  # of the surface
    assert mean - 2 < glued["state_min"] < mean < glued["state_max"] < mean + 2
    rise = summary("silicon_simulated")["state_max"] - 300  # Kirchhoff's transform, within the table's second interval
    assert 100 * (148 + 99) / 2 + 99 * (rise - 100) - 37 / 400 * (rise - 100) ** 2 == pytest.approx(12_500, rel=1e-4)


def test_the_page_on_controls(read_along, summary):
    read_along("docs/designs.md")
    assert summary("bar")["control_integral"] == pytest.approx(690)
    assert summary("bar")["state_max"] < 81.001


def test_the_page_on_meshes(read_along, summary):
    needs_gmsh()
    read_along("docs/mesh-files.md")
    assert summary("rod_simulated")["state_min"] == pytest.approx(20 + 250 / (20 * math.pi * 0.04), abs=0.5)


def test_the_page_on_data(read_along, summary):
    read_along("docs/fields.md")
    assert (summary("scan")["state_min"], summary("scan")["state_max"]) == pytest.approx((333.15, 345.15), abs=3)


def test_the_page_on_simulating(read_along, summary):
    assert "100 °C, is broken by" in read_along("docs/simulate.md")
    assert agree(summary("plate"), summary("plate_simulated"))


def test_the_page_on_layouts(read_along, summary):
    read_along("docs/layout.md")
    assert summary("pane_simulated")["objective"] == pytest.approx(summary("pane_layout")["objective"], rel=0.05)


def test_the_page_on_time(read_along, summary):
    read_along("docs/time.md")
    assert agree(summary("platen"), summary("platen_simulated"))


def test_the_page_on_accuracy(read_along, summary):
    read_along("docs/estimates.md")
    assert summary("lshape")["error_control"] < 5e-3


def test_the_page_on_results(read_along, tmp_path):
    assert "Resuming after level" in read_along("docs/output.md")
    assert (tmp_path / "results" / "plate" / "report.html").exists()


def test_the_page_on_checkpoints(read_along):
    assert read_along("docs/checkpoint.md").endswith("3 2 True\n")


def test_the_page_on_usage(read_along):
    assert "[ 1. -1.]\n" in read_along("docs/usage.md")


def test_every_page_with_commands_is_followed():
    followed = re.findall(r'read_along\("(.*?)"\)', Path(__file__).read_text(encoding="utf-8"))
    assert {ROOT / each for each in followed} == {page for page in PAGES if blocks(page, "sh")}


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
@pytest.mark.sweep(14)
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
    assert len(pairs) == 11
    for name, file in pairs:
        assert re.search(rf"(def|class) {name}\b", (ROOT / "bangbang_fenicsx" / file).read_text(encoding="utf-8"))
