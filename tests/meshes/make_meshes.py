"""Make the test meshes in this folder. Needs Gmsh: pip install gmsh. Netgen made the .vol files of the same parts."""

from pathlib import Path

import gmsh

HERE = Path(__file__).parent


def two_parts(dim, groups=True):
    """(0, 2) x (0, 1)^(dim - 1), in two halves that meet at x = 1."""
    gmsh.clear()
    gmsh.model.add("parts")
    occ = gmsh.model.occ
    parts = [occ.addRectangle(x, 0, 0, 1, 1) if dim == 2 else occ.addBox(x, 0, 0, 1, 1, 1) for x in (0, 1)]
    occ.fragment([(dim, parts[0])], [(dim, parts[1])])
    occ.synchronize()

    def at(x):
        return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(x - 0.01, -1, -1, x + 0.01, 2, 2, dim - 1)]

    if groups:
        gmsh.model.addPhysicalGroup(dim, parts[:1], 1, "Left half")
        gmsh.model.addPhysicalGroup(dim, parts[1:], 2, "côté")
        gmsh.model.addPhysicalGroup(dim, parts, 3)
        gmsh.model.addPhysicalGroup(dim - 1, at(0), 11, "inlet")
        gmsh.model.addPhysicalGroup(dim - 1, at(0) + at(2), 12)
        gmsh.model.addPhysicalGroup(dim - 1, at(1), 13, "seam")


def save(name, dim, version=4.1, binary=False, **options):
    gmsh.option.restoreDefaults()
    settings = {"MshFileVersion": version, "Binary": binary, "MeshSizeMin": 0.4, "MeshSizeMax": 0.6, **options}
    for key, value in settings.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(dim)
    gmsh.write(str(HERE / name))


gmsh.initialize()
for dim in (2, 3):
    two_parts(dim)
    for version in (2.2, 4.1):
        for binary in (False, True):
            save(f"parts{dim}d_v{version:.0f}_{'binary' if binary else 'ascii'}.msh", dim, version, binary)
    save(f"parts{dim}d_second_order.msh", dim, binary=True, ElementOrder=2)
    save(f"parts{dim}d_save_all.msh", dim, binary=True, SaveAll=1, SaveParametric=1)
save("hexahedra.msh", 3, binary=True, SubdivisionAlgorithm=2, MeshSizeMin=2, MeshSizeMax=2)
for dim in (2, 3):
    two_parts(dim)
    save(f"parts{dim}d_second_order.unv", dim, ElementOrder=2, MeshSizeMin=1, MeshSizeMax=1)
    save(f"parts{dim}d_second_order.inp", dim, ElementOrder=2, MeshSizeMin=1, MeshSizeMax=1)
for ending in ("unv", "inp", "med"):
    save(f"parts3d_hexahedra.{ending}", 3, SubdivisionAlgorithm=2, MeshSizeMin=2, MeshSizeMax=2)
for style, name in enumerate(("free", "small", "large")):
    save(f"parts3d_{name}.bdf", 3, BdfFieldFormat=style, SaveElementTagType=2, MeshSizeMin=2, MeshSizeMax=2)
two_parts(2)
save("field.med", 2)
numbers, points, _ = gmsh.model.mesh.getNodes()
view = gmsh.view.add("T")
gmsh.view.addModelData(view, 0, gmsh.model.getCurrent(), "NodeData", numbers, points.reshape(-1, 3)[:, :1])
gmsh.view.write(view, str(HERE / "field.med"), append=True)
two_parts(2)
save("parts2d_quadrilaterals.msh", 2, RecombineAll=1)
two_parts(2, groups=False)
for ending in ("msh", "vtk", "mesh"):
    save(f"no_groups.{ending}", 2)
two_parts(3, groups=False)
save("surface.msh", 2, binary=True)
gmsh.finalize()
