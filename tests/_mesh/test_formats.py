"""What the formats' own rules say, on files that are written here by hand."""

import itertools
import warnings

import meshio
import numpy as np
import pytest
import pyvista
from support import MESHES, ROOT, write

from bangbang_fenicsx import BangBangWarning, InputError, Problem, read_mesh
from bangbang_fenicsx._mesh.patch import Patch

pytestmark = pytest.mark.filterwarnings("error::bangbang_fenicsx.BangBangWarning")
EXPORTS = ROOT / "tests" / "inputs" / "exports"
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1.0]])


def sizes(mesh):
    """The measure of each tag of cells, and of each tag of facets."""
    cells, facets = Patch.whole(mesh), Patch(mesh, *np.nonzero(mesh.facet_labels))
    return [
        {tag: pytest.approx(patch.sizes[np.isin(patch.labels, list(labels))].sum()) for tag, labels in tags.items()}
        for patch, tags in ((cells, mesh.cell_tags), (facets, mesh.facet_tags))
    ]


def area(mesh):
    return Patch(mesh, *np.nonzero(mesh.exterior)).sizes.sum()


@pytest.mark.parametrize("seed", range(8))
def test_neighbours_agree_however_the_nodes_are_numbered(seed, tmp_path):
    """Hexahedra, collapsed ones, prisms and pyramids in a row, whose inner nodes are moved."""
    rng, lattice = np.random.default_rng(seed), np.array([*itertools.product(range(5), range(3), range(3))], float)
    points, cells = list(lattice), []
    for x, y, z in itertools.product(range(4), range(2), range(2)):
        cube = ((CUBE + np.array([x, y, z])) @ [9, 3, 1]).astype(int)
        wedges = cube[[[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]]
        if x == 3:
            points.append(np.add([x, y, z], 0.5))
            faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
            cells.append(("pyramid", np.column_stack([cube[faces], [len(points) - 1] * 6])))
        else:
            cells.append(
                [("hexahedron", [cube]), ("wedge", wedges), ("hexahedron", wedges[:, [0, 1, 2, 2, 3, 4, 5, 5]])][x]
            )
    points, order = np.array(points), rng.permutation(len(points))
    is_inner = ((lattice > 0) & (lattice < [3, 2, 2])).all(axis=1)
    points[: len(lattice)][is_inner] += rng.uniform(-0.3, 0.3, (is_inner.sum(), 3))
    meshio.write(
        tmp_path / "m.vtu",
        meshio.Mesh(points[np.argsort(order)], [(kind, order[np.array(each)]) for kind, each in cells]),
    )
    mesh = read_mesh(tmp_path / "m.vtu")
    assert (mesh.volumes.sum(), area(mesh)) == pytest.approx((16, 40))


def test_a_warped_hexahedron_gets_a_point_at_its_centre(tmp_path):
    for corner in range(8):
        points = CUBE.copy()
        points[corner] += 0.8 * (0.5 - points[corner])
        meshio.write(tmp_path / "m.vtu", meshio.Mesh(points, [("hexahedron", [range(8)])]))
        assert 0.55 < read_mesh(tmp_path / "m.vtu").volumes.sum() < 0.85


SQUARE = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element,type=DC2D4,elset=all\n1,1,2,3,4\n"
BRICK = "*Node\n" + "".join(f"{n + 1},{x},{2 * y},{3 * z}\n" for n, (x, y, z) in enumerate(CUBE))
BRICK += "*Element,type=DC3D8,elset=all\n1,1,2,3,4,5,6,7,8\n"


@pytest.mark.parametrize(
    ("text", "volume", "facets"),
    [
        (SQUARE + "*Node\n3,1.d0,2.D0\n", 1.5, {}),
        (SQUARE.replace("1,0,0\n2,1,0", "1\n2,1.").replace("4,0,1", "4, ,1,"), 1, {}),
        ("*NODE, SYS=C\n1,0,0\n2,1,0\n3,2,90\n*elem, ty=CPS3, els=all\n1,1,2,3\n", 1, {}),
        ("*Node,system=S\n1,0\n2,1,0,0\n3,2,90,0\n4,3,0,90\n*Element,type=C3D4,elset=all\n1,1,2,3,4\n", 1, {}),
        (SQUARE + "*Nset,nset=rim,gen\n1,3,1\n", 1, {"RIM": 2}),
        (
            SQUARE + "*Nset,nset=n\n1,2\n*Surface,type=NODE,name=s\nn,1.\n*Surface,name=skin\nall,\n",
            1,
            {"N": 1, "S": 1, "SKIN": 4},
        ),
        (SQUARE + "*Nset,nset=rim,elset=all\n", 1, {"RIM": 4}),
        (BRICK + "".join(f"*Surface,name=f{n}\n1,S{n}\n" for n in (2, 3, 4)), 6, {"F2": 2, "F3": 3, "F4": 6}),
    ],
)
def test_abaqus(text, volume, facets, tmp_path):
    assert sizes(read_mesh(write(tmp_path / "m.inp", text))) == [{"ALL": volume}, facets]


def test_abaqus_keeps_a_parts_set_apart_from_the_assemblys():
    with pytest.warns(BangBangWarning, match="PART-1-1.SET-1"):
        mesh = read_mesh(EXPORTS / "abaqus_same_set_name.inp")
    assert sizes(mesh)[0]["PART-1-1.SET-1"] == mesh.volumes.sum() != sizes(mesh)[0]["SET-1"]


NASTRAN = """BEGIN BULK
$HMNAME PROP                   7"core"
GRID,1,,0.,0.,0.
GRID           2            2.+0      0.      0.
GRID*                  3                              0.           30.-1*A
*A                    0.
GRID\t4\t\t0.\t0.\t1.D0
CTETRA         1       7       1       2       3       4
CTRIA3,2,9,1,2,3
ENDDATA
"""
COMSOL = """# Major & minor version
0 1
2 5 mesh1 4 sel1
2 3 obj 3 obj
0 0 1 4 Mesh # class
{}
0 0  2 0  0 1  2 1
2
3 edg 2 2  0 2  0 1  2  0 3
4 quad 4 1  0 1 2 3  1  2
0 0 1 9 Selection 0 7 Edge #1 5 mesh1 1 1 3
"""


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("m.dat", NASTRAN, [{7: 1, "core": 1}, {9: 3}]),
        ("m.mphtxt", COMSOL.format("4 2 4 0"), [{2: 2}, {1: 1, 4: 2, "Edge #1": 2}]),
        (
            "m.mphtxt",
            COMSOL.format("8 2\n1 3 0 4 1 0 0 0\n4 # number of mesh vertices"),
            [{2: 2}, {1: 1, 4: 2, "Edge #1": 2}],
        ),
    ],
)
def test_nastran_and_comsol(name, text, expected, tmp_path):
    assert sizes(read_mesh(write(tmp_path / name, text))) == expected


@pytest.mark.parametrize("first", [0, 1])
def test_tetgen(first, tmp_path):
    a, b, c, d = range(first, first + 4)
    write(tmp_path / "m.1.node", f"# a corner\n4 3 0 0\n{a} 0 0 0\n{b} 2 0 0\n{c} 0 3 0\n{d} 0 0 1\n")
    write(tmp_path / "m.1.ele", f"1 4 1\n{a} {a} {b} {c} {d} 5\n# Generated by tetgen\n")
    write(tmp_path / "m.1.face", f"2 1\n{a} {a} {b} {c} -2\n{b} {a} {b} {d} 0\n")
    assert sizes(read_mesh(tmp_path / "m.1.node")) == [{5: 1}, {-2: 3}]


def test_exodus_side_sets_are_those_that_vtk_finds():
    reader = pyvista.ExodusIIReader(EXPORTS / "exodus_blocks.e")
    reader.side_sets.enable_all()
    theirs, ours = reader.read(), sizes(read_mesh(EXPORTS / "exodus_blocks.e"))
    for own, kind, measure in ((ours[0], "Element Blocks", "volume"), (ours[1], "Side Sets", "area")):
        found = {name: abs(getattr(theirs[kind][name], measure)) for name in theirs[kind].keys()}  # noqa: SIM118
        assert len(found) == 2
        assert found == {name: size for name, size in own.items() if isinstance(name, str)}


def xdmf(grid, domain=""):
    return f'<Xdmf Version="3.0"><Domain>{domain}<Grid Name="m">{grid}</Grid></Domain></Xdmf>'


POINTS = '<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 1 3 0 1</DataItem></Geometry>'
CELLS = '<Topology TopologyType="Triangle"><DataItem Dimensions="2 3" DataType="Int">0 1 2 0 2 3</DataItem></Topology>'
TAGS = '<Attribute Name="material" Center="Cell">{}</Attribute>'
SLAB = """<DataItem ItemType="HyperSlab" Dimensions="2"><DataItem Dimensions="3 1">1 2 2</DataItem>
<DataItem Dimensions="4">9 4 9 7</DataItem></DataItem>"""


@pytest.mark.parametrize(
    ("text", "dtype"),
    [
        *(
            (
                xdmf(POINTS + CELLS + TAGS.format(f'<DataItem Dimensions="2" Format="Binary" {kind}>t.bin</DataItem>')),
                dtype,
            )
            for kind, dtype in (
                ('NumberType="Short"', "<i2"),
                ('DataType="Char"', "i1"),
                ('DataType="UShort" Endian="Big"', ">u2"),
            )
        ),
        (xdmf(POINTS + CELLS + TAGS.format(SLAB)), int),
        (
            xdmf(
                '<Geometry Reference="/Xdmf/Domain/Geometry[1]"/><Topology Reference="XML">//Topology</Topology>'
                + TAGS.format('<DataItem Reference="//Domain/DataItem"/>'),
                POINTS + CELLS + SLAB,
            ),
            int,
        ),
    ],
)
def test_xdmf(text, dtype, tmp_path):
    np.array([4, 7], dtype).tofile(tmp_path / "t.bin")
    assert sizes(read_mesh(write(tmp_path / "m.xdmf", text)))[0] == {4: 1.5, 7: 0.5}


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.inp", SQUARE.replace("elset=all", "offset=4"), "'offset' with \\*Element"),
        ("m.inp", SQUARE + "*Ngen\n1,2\n", "\\*Ngen, which is not read"),
        ("m.inp", SQUARE + "*Surface,name=s,combine=UNION\na,b\n", "'combine'"),
        ("m.inp", SQUARE + "*Elset,elset=a\nb\n", "B, which is not defined"),
        ("m.bdf", NASTRAN.replace("GRID,1,,", "GRID,1,4,"), "local coordinate system"),
        ("m.bdf", NASTRAN.replace("CTRIA3", "CTRIAX6"), "CTRIAX6 cells"),
        ("m.bdf", NASTRAN.replace("ENDDATA", ""), "truncated"),
        ("m.xdmf", xdmf(POINTS + CELLS.replace("Topology ", 'Topology Order="0 2 1" ')), "Order"),
        ("m.cgns", "\xc0\xa8\xa3\xa9ADF Database Version".encode("latin-1"), "gmsh FILE -save"),
        ("m.step", "ISO-10303-21;\nHEADER;\n", "gmsh -3 FILE"),
    ],
)
def test_what_could_change_the_mesh_and_is_not_read_stops_the_run(name, text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_mesh(write(tmp_path / name, text))


@pytest.mark.parametrize(
    "name", ["comsol_mesh.mphtxt", "exodus_blocks.e", "nastran_small_field.bdf", "salome_plate.unv"]
)
def test_a_truncated_export_is_refused_or_whole(name, tmp_path):
    content, whole = (EXPORTS / name).read_bytes(), read_mesh(EXPORTS / name).volumes.sum()
    refused = 0
    for length in range(0, len(content), len(content) // 61):
        try:
            assert read_mesh(write(tmp_path / name, content[:length])).volumes.sum() == pytest.approx(whole)
        except InputError:
            refused += 1
    assert refused > 55


def sampled(path, points, **entry):
    with warnings.catch_warnings(action="ignore"):
        problem = Problem(read_mesh(path), "scan", (0, 1), fields={"scan": {"file": path} | entry})
    return problem._model.observations[0].target.by_region[0](np.transpose(points)).tolist()


def test_gmshs_views(tmp_path):
    def view(kind, name, step, rows):
        return f'${kind}\n1\n"{name}"\n1\n0\n3\n{step}\n1\n{len(rows)}\n' + "\n".join([*rows, f"$End{kind}\n"])

    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
    text += "$Elements\n2\n1 2 0 1 2 3\n2 2 0 1 3 4\n$EndElements\n"
    text += view("NodeData", "T", 1, ["1 0", "2 1"]) + view("NodeData", "T", 1, ["3 1", "4 0"])
    text += view("NodeData", "T", 0, ["1 9", "2 9", "3 9", "4 9"])
    text += view("ElementNodeData", "q", 0, ["2 3 10 11 10", "1 3 0 1 1"])
    path, points = write(tmp_path / "m.msh", text), [[0.75, 0.25], [0.25, 0.75]]
    assert sampled(path, points, field="T") == pytest.approx([0.75, 0.25])
    assert sampled(path, points, field="q") == pytest.approx([0.75, 10.25])
    assert sampled(MESHES / "field.med", points) == pytest.approx([0.75, 0.25])


def test_a_mesh_of_one_collapsed_solid_is_refused(tmp_path):
    nodes = "$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}$Elements\n1\n1 7 2 1 1 1 2 3 2 1\n$EndElements\n"
    (file := tmp_path / "flat.msh").write_text(text)
    with pytest.raises(InputError, match="cells has a volume"):
        read_mesh(file)
