"""Data from tables, mesh files and DOLFINx functions."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import scipy.spatial
import ufl
from support import COMM, ERRORS, HEATER, slopes, solve_plainly, unit_box, write

from bangbang_fenicsx import BangBangWarning, InputError, Problem, read_problem, solve
from bangbang_fenicsx._cutting.kernel.delaunay import triangulate
from bangbang_fenicsx._cutting.kernel.tree import SimplexTree
from bangbang_fenicsx._data.formulas.tape import Tape

pytestmark = pytest.mark.filterwarnings("error::bangbang_fenicsx.BangBangWarning")
RNG = np.random.default_rng


def affine(points):
    return 1 + points @ np.array([2.0, -0.5, 0.25])[: points.shape[1]]


def grid(dim, count=4):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, count) ** 1.5] * dim), axis=-1).reshape(-1, dim)


def cloud(dim, count=60):
    return np.vstack([grid(dim, 2), RNG(0).random((count, dim))])


def table(path, titles, *columns):
    rows = (",".join(map(repr, row)) for row in np.column_stack(columns).tolist())
    return write(path, "\n".join([titles, *rows]))


def heater(dim=2, target="scan", **inputs):
    return Problem(unit_box(dim, 4), target, (0, 20), **inputs)


def sampled(entry, points, formula="scan"):
    problem = heater(points.shape[1], formula, fields={"scan": entry})
    return problem._model.observations[0].target.by_region[0](points.T)


@pytest.mark.parametrize(("dim", "corners"), [(1, 2), (2, 2), (2, 3), (3, 3), (3, 4)])
def test_the_tree_finds_the_nearest_point(dim, corners):
    rng = RNG(dim)
    points, asked = rng.random((40, dim)), rng.uniform(-0.5, 1.5, (300, dim))
    cells = np.array([rng.choice(40, corners, replace=False) for _ in range(50)])
    found, shares, distances = SimplexTree(points, cells).nearest(asked, np.inf)
    assert shares.min() > -1e-9
    assert np.linalg.norm(np.einsum("nv,nvk->nk", shares, points[cells[found]]) - asked, axis=1) == pytest.approx(
        distances, abs=1e-9
    )
    others = (rng.dirichlet([0.3] * corners, 500) @ points[cells]).reshape(-1, dim)
    assert (distances <= scipy.spatial.KDTree(others).query(asked)[0] + 1e-12).all()


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("make", [grid, cloud])
def test_a_table_holds_an_affine_function_exactly(make, dim, folder):
    points, asked = RNG(1).permutation(make(dim)), RNG(2).random((200, dim))
    path = table(
        folder / "scan.csv", ",".join([*"xyz"[:dim], "other", "T [K]"]), 1e3 * points, points[:, 0], affine(points)
    )
    assert sampled({"file": path, "field": "T", "scale": 1e-3}, asked) == pytest.approx(affine(asked))


def test_a_table_as_a_spreadsheet_saves_it(folder):
    rows = [";".join(f"{each:.9f}".replace(".", ",") for each in row) for row in np.c_[grid(2), affine(grid(2))]]
    write(folder / "scan.csv", "\ufeffMessung 7\r\n\r\nX;Y;T\r\n" + "\r\n\r\n".join(rows))
    file = write(folder / "p.toml", HEATER.replace("target = 1", 'target = "t"') + '[fields]\nT = "scan.csv"')
    assert solve_plainly(read_problem(file), levels=2).objective == pytest.approx(
        solve_plainly(heater(2, "1 + 2*x - y/2"), levels=2).objective
    )


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.xdmf", {}),
        ("a.med", {}),
        *(("a.msh", {"file_format": kind, "binary": each}) for kind in ("gmsh", "gmsh22") for each in (True, False)),
    ],
    ids=str,
)
def test_point_cell_and_vector_fields_of_mesh_files(name, options, dim, folder):
    points, asked = cloud(dim), RNG(2).random((100, dim))
    joined, padded = scipy.spatial.Delaunay(points), np.pad(points, ((0, 0), (0, 3 - dim)))
    numbers, cells = np.arange(len(joined.simplices)) + 0.5, [("triangle" if dim == 2 else "tetra", joined.simplices)]
    mesh = meshio.Mesh(padded, cells, {"T": affine(points), "U": 2 * padded}, {"k": [numbers]})
    with np.printoptions(legacy="1.25"):  # meshio writes the repr of its numbers
        mesh.write(path := folder / name, **options)
    assert sampled({"file": path, "field": "T"}, asked) == pytest.approx(affine(asked))
    assert sampled({"file": path, "field": "k"}, asked) == pytest.approx(numbers[joined.find_simplex(asked)])
    assert sampled({"file": path, "field": "U"}, asked, "scan[1]") == pytest.approx(2 * asked[:, 1])


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "degree"), [(1, 2), (2, 1), (2, 2), (3, 2)])
def test_our_own_result_is_a_target_that_its_control_meets(dim, degree, folder):
    first = solve_plainly(heater(dim, 1), levels=1, degree=degree, out=folder, report=False)
    for target, fields in (("scan", {"scan": {"file": folder / "solution.xdmf", "field": "state"}}), (first.state, {})):
        again = solve_plainly(heater(dim, target, fields=fields, tikhonov=1e-12), levels=1, degree=degree)
        assert again.objective < 1e-7 * first.objective


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("kind", "element"),
    [("triangle", ("DG", 2)), ("quadrilateral", ("Q", 1)), ("tetrahedron", ("P", 2)), ("hexahedron", ("Q", 1))],
)
def test_a_function_on_any_mesh(kind, element):
    dim = 2 if kind in ("triangle", "quadrilateral") else 3
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(COMM, *[3] * dim, dolfinx.mesh.CellType[kind])
    function, asked = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element)), RNG(0).random((dim, 100))
    function.interpolate(lambda x: x[0] * x[1])
    problem = heater(dim, function, equation={"velocity": -ufl.grad(function), "source": lambda x: x[0] * function})
    assert problem._model.observations[0].target.by_region[0](asked) == pytest.approx(asked[0] * asked[1])
    assert problem._model.terms[-2].vectors.by_region[0][0](asked) == pytest.approx(-asked[1], abs=1e-6)
    assert problem._model.terms[-1].data.by_region[0](asked) == pytest.approx(asked[0] ** 2 * asked[1])


@pytest.mark.parallel
def test_fields_serve_wherever_a_formula_does(folder):
    points = cloud(2)
    path = table(
        folder / "a.csv",
        "Points:0,Points:1,Points:2,T,U:0,U:1,U:2",
        points,
        0 * points[:, 0],
        affine(points),
        points[:, ::-1],
        0 * points[:, 0],
    )
    fields = {"a": {"file": path, "field": "T"}, "flow": {"file": path, "field": "U"}}

    def objective(velocity, **more):
        problem = Problem(
            unit_box(2, 4),
            equation={"diffusion": "a", "velocity": velocity, "reaction": "a", "nonlinearity": "a*state^3"},
            boundary=[
                {"where": "top", "robin": {"coefficient": "a", "ambient": "a"}},
                {"where": "left", "dirichlet": "a/9"},
                {"where": ["right", "bottom"], "dirichlet": 0},
            ],
            objective={"target": "a", "weight": "a"},
            control={"lower": "-a", "upper": "20*a"},
            constraints={"state_upper": "0.9*a"},
            **more,
        )
        return solve_plainly(problem, levels=2).objective

    expected = objective(["2*y", "2*x"], definitions={"a": "1 + 2*x - y/2"})
    assert objective("2*flow", fields=fields) == pytest.approx(expected, rel=1e-6)


def test_optimal_rates_with_data_derived_under_a_field(folder):
    points = grid(2, 30)
    fields = {"k": table(folder / "k.csv", "x,y,k", points, 1 + np.sin(3 * points[:, 0]) * points[:, 1])}
    exact = ("sin(pi*x)*sin(pi*y)", "sin(2*pi*x)*sin(pi*y)/5")
    result = solve(Problem(unit_box(2, 4), None, (-1, 1), diffusion="k", exact=exact, fields=fields), dofs=6000)
    assert max(slopes(result, ERRORS, 200).values()) <= -0.8
    assert result.history[-1].estimate_state == pytest.approx(result.history[-1].error_state, rel=0.3)


@pytest.mark.parallel
@pytest.mark.parametrize("make", [grid, cloud])
def test_data_that_do_not_cover_the_mesh(make, folder):
    points, asked = make(2) * [0.5, 1], np.array([[0.25, 0.5], [0.9, 0.5]])
    path = table(folder / "half.csv", "x,y,T", points, affine(points))
    with pytest.raises(InputError, match=r"objective.target: fields.scan has no data at .* \(0, 0\) to \(0.5, 1\)"):
        sampled(path, asked)
    assert sampled({"file": path, "outside": "nearest"}, asked) == pytest.approx([1.25, 1.75])
    assert sampled({"file": path, "outside": 7}, asked) == pytest.approx([1.25, 7])
    assert sampled(path, asked, "where(x < 0.5, scan, 3)") == pytest.approx([1.25, 3])


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (0.05 + 0.9 * grid(2), "nearest data are used"),
        (1e3 * grid(2), "other units"),
        (cloud(2, 40_000)[np.abs(cloud(2, 40_000)[:, 0] - 0.5) > 0.3], "nearest data are used"),
    ],
    ids=["margin", "units", "gap"],
)
def test_doubtful_cover_gets_a_warning(points, message, folder):
    with pytest.warns(BangBangWarning, match=message):
        heater(fields={"scan": table(folder / "a.csv", "x,y,T", points, affine(points))})


def test_a_scan_of_one_face_serves_that_face_alone(folder):
    points = np.c_[cloud(2), np.ones(64)]
    fields = {"scan": table(folder / "a.csv", "x,y,z,T", points, affine(points))}
    inputs = {"bounds": (0, 9), "boundary": [{"where": "z > 0.999", "neumann": 0}], "fields": fields}
    found, expected = (
        solve_plainly(Problem(unit_box(3, 2), objective={"target": each, "boundary": "z > 0.999"}, **inputs), levels=1)
        for each in ("scan", "1.25 + 2*x - y/2")
    )
    assert found.objective == pytest.approx(expected.objective)
    with pytest.raises(InputError, match="no data at"):
        heater(3, fields=fields)


@pytest.mark.parametrize(
    ("text", "entry", "target", "message"),
    [
        ("x,y,a,b\n0,0,1,2\n1,1,1,2", {}, "scan", "several columns.*a, b"),
        ("x,y,a\n0,0,1\n1,1,1", {"field": "T"}, "scan", "no column 'T'"),
        ("x,y,a\n0,0,1\n0,0,2\n1,1,1", {}, "scan", r"\(0, 0\) has the values"),
        ("x,y,z,a\n0,0,0,1\n1,0,1,2\n1,1,0,1", {}, "scan", "more dimensions"),
        ("x,y,a\n0,0,1\n1,0,\n1,1,1", {}, "scan", "line 3"),
        ("x,y,a\n#DIV/0!,0,1\n1,0,1\n1,1,1", {}, "scan", "line 2"),
        ("0,0\n1,1", {}, "scan", "none is left"),
        ("0,0,1", {}, "scan", "only one point"),
        ("0,0,1\n1,1,1", {"outside": "zero"}, "scan", "outside: give"),
        ("0,0,1,2\n1,1,1,2", {"field": [3, 4]}, "scan", "is a vector"),
        ("0,0,1,2\n1,1,1,2", {"field": [3, 4]}, "sin(scan)", "pick a component"),
        ("0,0,1,2\n1,1,1,2", {"field": [3, 4]}, "scan[2]", "last component is 1"),
    ],
)
def test_bad_fields_are_refused(text, entry, target, message, folder):
    with pytest.raises(InputError, match=message):
        heater(2, target, fields={"scan": {"file": write(folder / "a.csv", text)} | entry})


@pytest.mark.parallel
def test_resuming_notices_a_changed_file(folder):
    def run(values, **options):
        fields = {"scan": table(folder / "a.csv", "x,y,T", grid(2), values)}
        return solve_plainly(heater(fields=fields), out=folder / "out", report=False, **options)

    run(affine(grid(2)), levels=1)
    assert run(affine(grid(2)), levels=2, resume=True).level == 1
    with pytest.raises(InputError, match=r"changed.*fields\.scan"):
        run(affine(grid(2)) + 1e-3 * np.eye(16)[5], levels=3, resume=True)


@pytest.mark.parallel
def test_a_functions_digest_does_not_depend_on_the_ranks():
    def digest(comm, factor):
        function = dolfinx.fem.Function(
            dolfinx.fem.functionspace(dolfinx.mesh.create_unit_square(comm, 9, 9), ("P", 1))
        )
        function.interpolate(lambda x: np.sin(factor * x[0]))
        return Tape(heater(2, function)._model.observations[0].target.by_region[0].expression, "").digest()

    assert digest(COMM, 1) == digest(MPI.COMM_SELF, 1) != digest(COMM, 1.001)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_triangulation_of_many_points_is_qhulls(dim):
    points = RNG(dim).random((2000, dim))
    ours, theirs = (
        {*map(frozenset, each.tolist())} for each in (triangulate(points), scipy.spatial.Delaunay(points).simplices)
    )
    assert len(ours ^ theirs) <= 0.002 * len(theirs)  # rounding decides between five points on almost one sphere

    lattice = np.array([*np.ndindex(*[9] * dim)], float)
    lattice = lattice[(RNG(0).random(len(lattice)) < 0.8) | (lattice % 8 == 0).all(axis=1)]
    cells = triangulate(lattice)
    volumes = np.linalg.det(lattice[cells[:, 1:]] - lattice[cells[:, :1]]) / [2, 6][dim - 2]
    assert (volumes.min() > 0.1, volumes.sum(), len(np.unique(cells))) == (True, pytest.approx(8**dim), len(lattice))
    assert triangulate(np.vstack([points, points[0] + 1e-12])) is None
