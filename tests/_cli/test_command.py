"""The command line, the report, and a wrong installation."""

import ctypes.util
import re
import sys
from html.parser import HTMLParser

import matplotlib.image
import pytest
from support import BIN, CASES, HEATER, bangbang, history_of, needs, run, summary_of, write

from bangbang_fenicsx import InputError, __version__, load_result, read_problem, solve
from bangbang_fenicsx._output.findings import with_error


@pytest.fixture(scope="module")
def opengl():
    needs(ctypes.util.find_library("EGL"), "libegl1, to draw without a screen")


def assert_one_message(job, status, words):
    assert job.returncode == status, job.stderr
    assert job.stderr.count("error: ") == 1
    assert re.search(words, job.stderr)
    assert "Traceback" not in job.stderr


def test_help_and_version_need_no_dolfinx():
    job = run([sys.executable, "-X", "importtime", BIN / "bangbang", "solve", "--help"])
    assert "--resume" in job.stdout
    assert not re.search("dolfinx|mpi4py|numpy", job.stderr)
    assert bangbang("--version").stdout == f"bangbang-fenicsx {__version__}\n"


def test_every_example_can_be_printed_and_run_elsewhere(tmp_path):
    names = [line.split()[0] for line in bangbang("examples").stdout.splitlines()]
    assert names == [
        "chuck",
        "cube",
        "dosing",
        "fichera",
        "hot_plate",
        "lshape",
        "mould",
        "plate",
        "print_bed",
        "square",
        "susceptor",
        "unbounded",
    ]
    for name in names:
        copy = read_problem(write(tmp_path / "copy.toml", bangbang("examples", name).stdout))
        assert copy.bounds == read_problem(name).bounds


def test_a_run_prints_each_row_once_and_does_not_overwrite(tmp_path):
    words = ["solve", "square", "--levels", 3, "--no-report"]
    job = bangbang(*words, ranks=2, cwd=tmp_path)
    assert (job.returncode, job.stderr) == (0, "")
    assert re.findall(r"(?m)^ +(\d) ", job.stdout) == ["0", "1", "2"]
    before = history_of(tmp_path / "results" / "square")
    assert_one_message(bangbang(*words, ranks=2, cwd=tmp_path), 2, "--overwrite")
    assert history_of(tmp_path / "results" / "square") == before
    assert bangbang(*words, "--overwrite", "--quiet", "--no-errors", cwd=tmp_path).stdout == ""
    assert summary_of(tmp_path / "results" / "square")["error_state"] is None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "lshap"], "Did you mean 'lshape'"),
        (["solve", "lshape", "--dof", 5], "Did you mean '--dofs'"),
        (["solve", "lshape", "--theta", "0,5"], "--theta: '0,5' is ambiguous"),
        (["solve", "lshape", "--slack", "1%"], "--slack: .* For 1%, give 0.01"),
        (["solve", "nan.toml"], "nan.toml: objective.target: the value is NaN"),
        (["report", "nowhere"], "no saved run"),
        (["examples", "sqare"], "Did you mean 'square'"),
    ],
)
def test_bad_input_gives_one_message_on_two_ranks(words, message, tmp_path):
    write(tmp_path / "nan.toml", HEATER.replace("= 1\n", '= "log(1.9 - x - y)"\n'))
    assert_one_message(bangbang(*words, ranks=2, cwd=tmp_path), 2, message)
    assert not (tmp_path / "results").exists()


def test_a_run_says_when_the_control_is_not_bang_bang(tmp_path):
    job = bangbang("solve", CASES / "singular_heater.toml", "--no-report", "--out", tmp_path)
    between = summary_of(tmp_path)["control_measure"]["between"]
    assert 0.1 < between < 0.2
    assert f"not bang-bang: it lies between its bounds on {100 * between:.3g}%" in job.stdout
    assert "--slack 0.01" in job.stdout


def test_petsc_options_reach_the_ksp_and_its_failure_is_status_3(tmp_path):
    options = "-bangbang_pc_type jacobi -bangbang_ksp_max_it 12"
    job = bangbang("solve", "square", "--out", tmp_path, ranks=2, PETSC_OPTIONS=options)
    assert_one_message(job, 3, "did not converge.*gap")
    assert summary_of(tmp_path)["status"] == "not converged"
    assert len(history_of(tmp_path)) >= 1


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("example", ["lshape", "cube"])
@pytest.mark.sweep(0)
def test_the_report_is_self_contained_and_keeps_names_as_text(example, tmp_path, opengl):
    name = "<script>_50%&"
    file = write(tmp_path / f"{name}.toml", bangbang("examples", example).stdout)
    solve(read_problem(file), levels=3, out=tmp_path / "out", report=False)
    if example == "cube":  # as after a kill: the checkpoint alone must do
        (tmp_path / "out" / "control.h5").unlink()
    job = bangbang("report", tmp_path / "out")
    assert (job.returncode, job.stderr) == (0, "")
    page = Page(tmp_path / "out" / "report.html")
    assert page.tags.count("script") == (2 if example == "cube" else 0)  # the turnable view's data and its code
    assert name in page.text
    assert with_error(*map(summary_of(tmp_path / "out").get, ["objective", "estimate_objective"])) in page.text
    drawn = len(list((tmp_path / "out" / "figures").glob("*.png")))
    assert drawn >= 8
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * drawn
    assert r"\textless{}script\textgreater{}\_50\%\&" in (tmp_path / "out" / "table.tex").read_text()
    figures = tmp_path / "out" / "figures"
    assert sorted(file.stem for file in figures.glob("*.pdf")) == ["convergence", "effectivity"]
    red, _, blue = matplotlib.image.imread(figures / "control.png")[:, :750, :3].T
    assert min((red > blue + 0.3).mean(), (blue > red + 0.3).mean()) > 0.02


def test_without_opengl_the_results_and_charts_are_there(tmp_path):
    job = bangbang(
        "solve",
        "cube",
        "--levels",
        2,
        "--out",
        tmp_path,
        VTK_DEFAULT_OPENGL_WINDOW="vtkXOpenGLRenderWindow",
        DISPLAY="",
    )
    assert job.returncode == 0
    assert "libegl1" in job.stderr
    assert "libegl1" in Page(tmp_path / "report.html").text
    drawn = sorted(file.stem for file in (tmp_path / "figures").glob("*.png"))
    assert drawn == ["control_plan", "convergence", "deviation", "effectivity"]
    assert load_result(tmp_path).level == 1


def test_plot_gives_a_figure(opengl):
    result = solve(read_problem("unbounded"), levels=2)
    picture, chart = result.plot(["state", "convergence"]).axes
    assert picture.images[0].get_array().std() > 0.1
    assert chart.lines[0].get_ydata()[-1] == result.history[-1].eta_state
    with pytest.raises(InputError, match="Did you mean 'state'"):
        result.plot("stat")


def test_the_doctor_passes_here(opengl):
    job = bangbang("doctor")
    assert job.returncode == 0, job.stdout
    assert len(re.findall("(?m)^ok ", job.stdout)) == 7
    assert "dolfinx 0.11" in job.stdout


IMPORT = "from mpi4py import MPI; import dolfinx, numpy"


@pytest.mark.parametrize(
    ("set_up", "variables", "words"),
    [
        ("import sys; sys.modules['dolfinx'] = None", {}, "DOLFINx is not installed.*pip install"),
        (f"{IMPORT}; dolfinx.__version__ = '0.9.0'", {}, "0.9.0 is not supported"),
        (f"{IMPORT}; dolfinx.default_scalar_type = numpy.complex128", {}, "complex128.*real build"),
        ("pass", {"OMPI_COMM_WORLD_SIZE": "2"}, "mpirun of Open MPI"),
        ("pass", {"CC": "no-such-compiler", "BANGBANG_CACHE": "empty"}, "need a C compiler"),
        ("pass", {"BANGBANG_CACHE": "/dev/null/cache"}, "not writable.*BANGBANG_CACHE"),
    ],
)
def test_a_wrong_installation_is_explained(set_up, variables, words, tmp_path):
    script = f"{set_up}; import bangbang_fenicsx.__main__"
    assert_one_message(run([sys.executable, "-c", script, "solve", "square"], cwd=tmp_path, **variables), 1, words)
