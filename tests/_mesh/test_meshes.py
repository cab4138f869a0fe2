"""Mesh files and DOLFINx meshes, with their tags."""

import json
import re

import dolfinx
import meshio
import numpy as np
import pytest
from support import COMM, MESHES, ROOT, write
from support import solve_plainly as solve

from bangbang_fenicsx import InputError, Problem, read_mesh

SHARED = ROOT.parent / "shared" / "meshes"
FACTS = json.loads((SHARED / "facts.json").read_text()) if SHARED.is_dir() else {}
REFUSED = {"dolfinx_mesh.xdmf": "curved surface"}
POINTS = np.array([[0, 0, 5], [1, 0, 5], [1, 1, 5], [0, 1, 5], [9, 9, 7.0]])
pytestmark = pytest.mark.filterwarnings("ignore:.*higher-order")


def check_two_parts(mesh, left, right, inlet, ends, **tags):
    """On (0, 2) x (0, 1)..., heat flows from x = 0 to x = 2 through diffusion 1 and then 3."""
    problem = Problem(
        mesh,
        100,
        (-1, 0),
        diffusion=[{"where": left, "value": 1}, {"where": right, "value": 3}],
        boundary=[
            {"where": inlet, "neumann": -3},
            {"where": "x > 1.999", "dirichlet": 4},
            {"where": "0.001 < x < 1.999", "neumann": 0},
        ],
        **tags,
    )
    result = solve(problem, levels=2)
    x = result.state.function_space.tabulate_dof_coordinates()[:, 0]
    assert result.state.x.array == pytest.approx(np.where(x < 1, 3 * x, 2 + x), abs=1e-8)
    assert result.summary["measure"] == pytest.approx(2)
    if ends:
        with pytest.raises(InputError, match="already has the condition boundary"):
            Problem(mesh, 1, (0, 1), boundary=[{"where": inlet, "neumann": 0}, {"where": ends, "neumann": 0}], **tags)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:.*cuts through")
@pytest.mark.parametrize("name", sorted(path.name for path in MESHES.glob("parts*.msh")))
def test_gmsh_files_with_entities_in_two_groups(name):
    mesh = read_mesh(MESHES / name)
    assert set(mesh.cell_tags) == {1, 2, 3, "Left half", "côté"}
    check_two_parts(mesh, "left HALF", "côté", "inlet", 12)


@pytest.mark.filterwarnings("ignore:.*cuts through")
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("ending", "options"),
    [("xdmf", {}), ("xdmf", {"data_format": "XML"}), ("vtu", {}), ("vtk", {}), ("mesh", {})],
    ids=str,
)
def test_files_that_meshio_writes(dim, ending, options, tmp_path):
    source = meshio.gmsh.read(MESHES / f"parts{dim}d_v4_ascii.msh")
    fields = {"medit:ref" if ending == "mesh" else "region": source.cell_data["gmsh:physical"]}
    meshio.write(tmp_path / f"a b.{ending}", meshio.Mesh(source.points, source.cells, cell_data=fields), **options)
    check_two_parts(read_mesh(tmp_path / f"a b.{ending}"), 1, "2", 11, None)


def tagged_dolfinx_mesh(cell_type, ghost_mode):
    dim = 3 if cell_type == "tetrahedron" else 2
    create = dolfinx.mesh.create_box if dim == 3 else dolfinx.mesh.create_rectangle
    mesh = create(
        COMM, [[0] * dim, [2, 1, 1][:dim]], [4, 2, 2][:dim], dolfinx.mesh.CellType[cell_type], ghost_mode=ghost_mode
    )
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    values = 1 + (dolfinx.mesh.compute_midpoints(mesh, dim, cells)[:, 0] > 1)
    facets = np.sort(dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, lambda x: x[0] < 1e-9))
    return (
        mesh,
        dolfinx.mesh.meshtags(mesh, dim, cells, values.astype(np.int32)),
        dolfinx.mesh.meshtags(mesh, dim - 1, facets, 7),
    )


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:.*cuts through")
@pytest.mark.parametrize("ghost_mode", [dolfinx.mesh.GhostMode.none, dolfinx.mesh.GhostMode.shared_facet], ids=str)
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron"])
def test_dolfinx_meshes_and_their_xdmf(cell_type, ghost_mode, folder):
    mesh, cell_tags, facet_tags = tagged_dolfinx_mesh(cell_type, ghost_mode)
    check_two_parts(mesh, "steel", 2, 7, None, cell_tags=cell_tags, facet_tags=facet_tags, tag_names={"steel": 1})
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    cell_tags.name, facet_tags.name = "cells", "facets"
    with dolfinx.io.XDMFFile(COMM, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(cell_tags, mesh.geometry)
        file.write_meshtags(facet_tags, mesh.geometry)
    check_two_parts(read_mesh(folder / "mesh.xdmf"), 1, 2, 7, None)


@pytest.mark.parametrize("ending", ["msh", "vtk", "mesh"])
def test_files_without_groups(ending):
    assert solve(Problem(read_mesh(MESHES / f"no_groups.{ending}"), 1, (0, 1)), levels=2).summary[
        "measure"
    ] == pytest.approx(2)


def test_repeated_cells_unused_nodes_a_constant_z_and_any_orientation(tmp_path):
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(POINTS, [("triangle", [[0, 1, 2], [0, 3, 2], [2, 1, 0]])]))
    result = solve(Problem(read_mesh(tmp_path / "m.vtu"), 1, (0, 1)), levels=3)
    assert (result.history[0].cells, result.summary["dimension"], result.summary["measure"]) == (2, 2, pytest.approx(1))


def test_a_concave_quadrilateral_is_split_inside(tmp_path):
    for turn in range(4):
        dart = np.roll([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0.0]], turn, axis=0)
        meshio.write(tmp_path / "m.vtu", meshio.Mesh(dart, [("quad", [[0, 1, 2, 3]])]))
        assert read_mesh(tmp_path / "m.vtu").volumes.sum() == pytest.approx(1)


def test_a_warning_about_open_seams(tmp_path):
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(POINTS[[0, 1, 2, 0, 2, 3]], [("triangle", [[0, 1, 2], [3, 4, 5]])]))
    with pytest.warns(UserWarning, match="not joined"):
        read_mesh(tmp_path / "m.vtu")


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "words"),
    [("surface.msh", "curved surface"), ("surfase.msh", "Did you mean 'surface.msh'")],
)
def test_refused_files(name, words):
    with pytest.raises(InputError, match=words):
        read_mesh(MESHES / name)


def test_refused_cells(tmp_path):
    for cells, words in [
        (("triangle", [[0, 1, 2], [0, 2, 2]]), "has no volume"),
        (("triangle", [[0, 1, 2], [0, 2, 3], [0, 2, 4]]), "more than two cells"),
        (("line", [[0, 1]]), "no triangles"),
    ]:
        meshio.write(
            tmp_path / "m.vtu", meshio.Mesh(POINTS * [1, 1, 0] + np.outer(np.arange(5) == 4, [1, 0, 0]), [cells])
        )
        with pytest.raises(InputError, match=words):
            read_mesh(tmp_path / "m.vtu")


@pytest.mark.parametrize(
    "name", ["parts2d_v2_ascii.msh", "parts2d_v4_ascii.msh", "parts3d_v4_binary.msh", "no_groups.vtk", "no_groups.mesh"]
)
def test_a_truncated_file_is_refused_wherever_it_ends(name, tmp_path):
    content = (MESHES / name).read_bytes()
    for length in range(0, len(content) - 20, len(content) // 97):
        with pytest.raises(InputError, match="truncated"):
            read_mesh(write(tmp_path / name, content[:length]))


@pytest.mark.parallel
def test_tags_that_cannot_be_used():
    mesh = read_mesh(MESHES / "parts2d_v4_ascii.msh")
    for where, words in [
        ("inlett", "Did you mean 'inlet'"),
        ("seam", "only interior facets"),
        ("côté", "another dimension"),
    ]:
        with pytest.raises(InputError, match=re.escape("boundary[1].where: ") + f".*{words}"):
            Problem(mesh, 1, (0, 1), boundary=[{"where": where, "neumann": 0}])


@pytest.mark.parallel
def test_a_part_without_any_anchor_is_refused(folder):
    if COMM.rank == 0:
        source = meshio.gmsh.read(MESHES / "no_groups.msh")
        cells, points = source.cells_dict["triangle"], source.points
        both = meshio.Mesh(
            np.vstack([points, points + np.array([5, 0, 0])]), [("triangle", np.vstack([cells, cells + len(points)]))]
        )
        meshio.write(folder / "m.vtu", both)
    mesh, insulated = read_mesh(folder / "m.vtu"), [{"where": "x > 1e-9", "neumann": 0}]
    with pytest.raises(InputError, match=r"around \([56]\.\d+, .* neither a Dirichlet or Robin"):
        Problem(mesh, 1, (0, 1), boundary=insulated)
    assert (
        solve(Problem(mesh, 1, (0, 1), boundary=insulated, reaction=[{"where": "x > 6", "value": 1}]), levels=1).gap
        < 1e-8
    )


@pytest.mark.parallel
@pytest.mark.parametrize("name", FACTS)
def test_other_peoples_files(name):
    if name in REFUSED:
        with pytest.raises(InputError, match=REFUSED[name]):
            read_mesh(SHARED / name)
        return
    mesh = read_mesh(SHARED / name)
    for names in FACTS[name]["physical_names"].values():
        assert set(names) <= {*mesh.cell_tags, *mesh.facet_tags}
    result = solve(Problem(mesh, 1, (0, 1 / FACTS[name]["measure"])), levels=2)
    polygon = result.summary["measure"] if mesh.curves is None else COMM.allreduce(mesh.volumes.sum())
    assert polygon == pytest.approx(FACTS[name]["measure"], rel=1e-12)
    assert result.history[1].cells > result.history[0].cells


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:.*cuts through")
@pytest.mark.parametrize(
    ("name", "left", "right", "inlet"),
    [
        *((f"parts3d_{style}.bdf", 1, 2, 11) for style in ("free", "small", "large")),
        *((f"parts{each}.vol", "left", "right", "inlet") for each in ("2d_netgen", "2d_netgen_2024", "3d_netgen")),
        *(
            (f"parts{dim}d_second_order.{end}", "Left_half", "côté", "inlet")
            for dim in (2, 3)
            for end in ("unv", "inp")
        ),
        *((f"parts3d_hexahedra.{end}", "Left_half", "côté", "inlet") for end in ("unv", "inp")),
        ("parts3d_hexahedra.med", "Left half", "côté", "inlet"),
        ("hexahedra.msh", "Left half", "côté", "inlet"),
    ],
)
def test_what_gmsh_and_netgen_write_in_other_formats(name, left, right, inlet):
    mesh = read_mesh(MESHES / name)
    assert not mesh.warnings
    check_two_parts(mesh, left, right, inlet, None)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["hexahedron", "prism"])
def test_dolfinx_solids_are_split_with_their_tags(kind):
    mesh = dolfinx.mesh.create_box(COMM, [[0, 0, 0], [2, 1, 1]], [4, 2, 3], dolfinx.mesh.CellType[kind])
    cells = np.arange(mesh.topology.index_map(3).size_local, dtype=np.int32)
    middles = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], 0].mean(axis=1)
    tags = {"cell_tags": dolfinx.mesh.meshtags(mesh, 3, cells, (1 + (middles > 1)).astype(np.int32))}
    if kind == "hexahedron":
        facets = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[0] < 1e-9)
        tags["facet_tags"] = dolfinx.mesh.meshtags(mesh, 2, facets, 7)
    check_two_parts(mesh, 1, 2, 7 if kind == "hexahedron" else "x < 1e-9", None, **tags)
