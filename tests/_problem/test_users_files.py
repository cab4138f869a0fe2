"""Mesh files as users' tools write them: each gives its right outcome, or a refusal that names what was found."""

import ctypes.util
import json
import sys
import warnings

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from support import COMM, MESHES, ROOT, needs, run, write
from support import solve_plainly as solve
from vtkmodules import vtkIOParallelXML, vtkIOXML

from bangbang_fenicsx import InputError, Problem, read_mesh, read_problem

INPUTS = ROOT / "tests" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())


@pytest.mark.parallel
@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_has_its_outcome(name):
    expected = EXPECTED[name]
    if "refuse" in expected:
        with pytest.raises(InputError, match=expected["refuse"]):
            read_problem(INPUTS / f"{name}.toml")
        return
    with warnings.catch_warnings(action="ignore"):
        summary = solve(read_problem(INPUTS / f"{name}.toml"), levels=1).summary
    found = {"measure": summary["measure"], "control": sum(summary["control_measure"].values())}
    for key in expected.keys() & found.keys():
        assert found[key] == pytest.approx(expected[key], rel=1e-9)
    said = [text for text in summary["warnings"] if "higher-order" not in text]
    assert [expected.get("warn", "nothing") in text for text in said] == [True] * ("warn" in expected), said


def grid(dim=2, cells=4, shift=0.0, scale=1.0):
    """The unit square or cube as points in 3D and simplices."""
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    geometry = create(MPI.COMM_SELF, *[cells] * dim).geometry
    return scale * geometry.x + shift, geometry.dofmaps[0].astype(np.int64)


def save(path, *parts, **fields):
    starts = np.cumsum([0, *(len(points) for points, _ in parts)])
    cells = np.vstack([cells + start for (_, cells), start in zip(parts, starts, strict=False)])
    kind = "triangle" if cells.shape[1] == 3 else "tetra"
    data = {name: [values] for name, values in fields.items()}
    if COMM.rank == 0:
        meshio.write(path, meshio.Mesh(np.vstack([points for points, _ in parts]), [(kind, cells)], cell_data=data))
    COMM.Barrier()
    return path


def read_quietly(path, **keywords):
    with warnings.catch_warnings(action="ignore"):
        return read_mesh(path, **keywords)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("size", "offset"), [(1, 0), (1e-6, 0), (1e-3, 100)])
def test_parts_that_overlap_touch_or_leave_a_narrow_gap(dim, size, offset, folder):
    def read(shift, scale):
        shift = np.array(shift) * (np.arange(3) < dim)
        parts = [(size * points + offset, cells) for points, cells in (grid(dim, 3), grid(dim, 2, shift, scale))]
        return read_quietly(save(folder / "m.vtu", *parts)).warnings

    assert read([1 + 1e-5, 0.2, 0.2], 0.5) == ()
    assert read([1, 1, 1], 1) == ()  # one corner alone
    assert "not joined" in read([1, 0.2, 0.2], 0.5)[0]
    for shift, scale in [([0.99, 0.2, 0.2], 0.5), ([0.4, 0.4, 0.4], 0.01), ([0, 0, 0], 1)]:
        with pytest.raises(InputError, match=r"overlap at \(.*BooleanFragments"):
            read(shift, scale)


@pytest.mark.parallel
def test_a_mesh_that_folds_over_is_refused(folder):
    points, cells = grid()
    points[np.abs(points[:, :2] - 0.5).sum(axis=1).argmin(), 0] += 0.4
    with pytest.raises(InputError, match="folds over"):
        read_mesh(save(folder / "m.vtu", (points, cells)))


def test_which_field_holds_the_tags(tmp_path):
    part = grid()
    ids, left = np.arange(len(part[1])), (part[0][part[1]].mean(axis=1)[:, 0] < 0.25).astype(int)
    path = save(tmp_path / "m.vtu", part, ids=ids, heat=ids / 7, zone=left + 5.0, layer=ids % 3)
    mesh = read_quietly(path)
    assert set(mesh.cell_tags) == {0, 1, 2}
    assert "'layer', 'zone'. The first was taken" in mesh.warnings[0]
    mesh = read_mesh(path, tags="Zone")
    assert (set(mesh.cell_tags), mesh.warnings) == ({5, 6}, ())
    with pytest.raises(InputError, match="no cell field 'heat' of whole numbers"):
        read_mesh(path, tags="heat")


@pytest.mark.parametrize(
    ("name", "where", "measure"), [("All", "All", 1), ("All", "all", 2), ("2", "2", 1), ("2", 2, 1)]
)
def test_groups_with_misleading_names(name, where, measure, tmp_path):
    """Group 1, on the left, gets the name. Group 2 is on the right."""
    text = (MESHES / "parts2d_v4_ascii.msh").read_text().replace('"Left half"', f'"{name}"')
    with warnings.catch_warnings(action="ignore"):
        problem = Problem(read_mesh(write(tmp_path / "m.msh", text)), 9, (0, 1), control_where=where)
    result = solve(problem, levels=1)
    assert sum(result.summary["control_measure"].values()) == pytest.approx(measure)
    assert result.control([[0.5, 0.5]])[0] == (where != 2)
    assert any("smaller group" in text for text in result.summary["warnings"]) == (where == "all")


@pytest.mark.parametrize("name", ["m.vtk", "ascii.vtk", "lz4.vtu", "m.vtp", "m.pvtu", "vtu.msh", "xz.vtu"])
def test_what_vtk_saves(name, tmp_path):
    points, cells = grid(shift=np.array([0, 0, 3.0]))
    source = pyvista.UnstructuredGrid(
        {pyvista.CellType.TRIANGLE: cells}, points[:, [0, 2, 1]] if "xz" in name else points
    )
    source.cell_data["part"] = (points[cells].mean(axis=1)[:, 0] < 0.25).astype(np.int64)
    if name.endswith(".vtk"):
        source.save(tmp_path / name, binary=name == "m.vtk")
    elif name.endswith(".vtp"):
        pyvista.PolyData.from_regular_faces(points, cells).save(tmp_path / name)
    else:
        is_parallel = name.endswith(".pvtu")
        writer = (
            vtkIOParallelXML.vtkXMLPUnstructuredGridWriter() if is_parallel else vtkIOXML.vtkXMLUnstructuredGridWriter()
        )
        writer.SetFileName(str(tmp_path / name))
        writer.SetInputData(source)
        writer.SetCompressorTypeToLZ4()
        writer.Write()
    mesh = read_quietly(tmp_path / name, scale=1e-3)
    assert mesh.volumes.sum() == pytest.approx(1e-6)
    assert ("x and z" in "".join(mesh.warnings)) == ("xz" in name)
    if not name.endswith(".vtp"):
        assert mesh.volumes[np.isin(mesh.cell_labels, list(mesh.cell_tags[1]))].sum() == pytest.approx(0.25e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_what_gmsh_exports(dim, tmp_path):
    """The same mesh in each format, with its tags on cells and facets."""
    needs(ctypes.util.find_library("GLU"), "libglu1-mesa, for Gmsh")
    script = (
        f"import gmsh; gmsh.initialize(); gmsh.open({str(MESHES / f'parts{dim}d_v4_ascii.msh')!r})\n"
        "gmsh.model.removePhysicalGroups([each for each in gmsh.model.getPhysicalGroups() if each[1] in (3, 12)])\n"
        "gmsh.option.setNumber('Mesh.SaveElementTagType', 2); gmsh.option.setNumber('Mesh.SaveGroupsOfNodes', 1)\n"
        "for ending in ('inp', 'med', 'mesh', 'vtk'): gmsh.write(f'm.{ending}')"
    )
    assert run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
    for ending, right, inlet in [("inp", "côté", "inlet"), ("med", "côté", "inlet"), ("mesh", 2, 11), ("vtk", 2, 11)]:
        insulated = {"where": "x > 1e-9", "neumann": 0}
        problem = Problem(
            read_mesh(tmp_path / f"m.{ending}"),
            9,
            (0, 1),
            control_where=right,
            boundary=[{"where": inlet, "dirichlet": 1}, insulated],
        )
        assert solve(problem, levels=1).summary["control_measure"]["upper"] == pytest.approx(1), ending


def test_medit_version_1_keeps_all_digits(tmp_path):
    text = (
        "MeshVersionFormatted 1\nDimension 2\nVertices 3\n0 0 0\n0.1234567890123 0 0\n0 2 0\nTriangles 1\n1 2 3 0\nEnd"
    )
    assert read_mesh(write(tmp_path / "m.mesh", text)).volumes[0] == pytest.approx(0.1234567890123, rel=1e-14)


def test_xdmf_with_separate_coordinates_and_a_second_mesh(tmp_path):
    def item(shape, values):
        return f'<DataItem Dimensions="{shape}">{values}</DataItem>'

    def mesh(name, x, tags=""):
        return (
            f'<Grid Name="{name}"><Topology TopologyType="Triangle" NumberOfElements="2">{item(6, "0 1 2 0 2 3")}'
            f'</Topology><Geometry GeometryType="X_Y_Z">{item(4, x)}{item(4, "0 0 1 1")}{item(4, "0 0 0 0")}'
            f"</Geometry>{tags}</Grid>"
        )

    tags = f'<Attribute Name="part" Center="Cell">{item(2, "4 4")}</Attribute>'
    text = f"<Xdmf><Domain>{mesh('a', '0 3 3 0')}{mesh('b', '0 1 1 0', tags)}</Domain></Xdmf>"
    found = read_quietly(write(tmp_path / "m.xdmf", text))
    assert (found.volumes.sum(), dict(found.cell_tags)) == (pytest.approx(3), {})
    assert "2 meshes" in found.warnings[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"<!DOCTYPE html>\n<html>\n</html>\n", "a web page"),
        (b"\x1f\x8b\x08" + bytes(200), "compressed archive"),
        (b'SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 1, 1, 1};\n', "a Gmsh geometry"),
        (b"Dear colleague,\nhere is\nthe mesh.\n", "starts with 'Dear colleague"),
    ],
)
def test_other_things_are_named_and_not_called_damaged(content, words, tmp_path):
    with pytest.raises(InputError, match=words) as caught:
        read_mesh(write(tmp_path / "m.msh", content))
    assert "damaged" not in str(caught.value).partition("m.msh")[2]


def test_altered_files_give_a_mesh_or_a_refusal():
    job = run([sys.executable, ROOT / "tests" / "fuzz_meshes.py", 0, 500], timeout=120)
    assert job.returncode == 0, job.stderr[-2000:]
    assert min(map(int, job.stdout.split()[:2])) > 50


EXPORTS = json.loads((INPUTS / "exports" / "expected.json").read_text())


@pytest.mark.parallel
def test_other_programs_exports_have_their_outcomes():
    for name, expected in EXPORTS.items():
        with warnings.catch_warnings(action="ignore"):
            summary = solve(read_problem(INPUTS / "exports" / f"{name}.toml"), levels=1).summary
        found = summary | {"control": sum(summary["control_measure"].values())}
        for key, value in expected.get("summary", {}).items():
            assert found[key] == pytest.approx(value, rel=1e-6), name
        said = summary["warnings"]
        assert [expected.get("warn", "nothing") in text for text in said] == [True] * ("warn" in expected), (name, said)
