"""Write a user's large first mesh with Gmsh, and a problem file for it: a block with a cooled bore.

python benchmarks/first_mesh.py TETRAHEDRA FOLDER
"""

import sys
from pathlib import Path

import gmsh

PROBLEM = """
[mesh]
file = "block.msh"
[equation]
diffusion = 45
[[boundary]]
where = "bore"
dirichlet = 20
[[boundary]]
where = "walls"
robin = { coefficient = 20, ambient = 20 }
[objective]
target = 60
[control]
lower = 0
upper = 1e6
"""
CELLS_PER_CUBE = 4.8
"""Of the mesh size, as Gmsh fills them."""

count, folder = float(sys.argv[1]), Path(sys.argv[2])
gmsh.initialize()
gmsh.option.setNumber("General.Verbosity", 1)
shapes = gmsh.model.occ
shapes.cut([(3, shapes.addBox(0, 0, 0, 0.2, 0.1, 0.05))], [(3, shapes.addCylinder(0.07, 0.05, 0, 0, 0, 0.05, 0.015))])
shapes.synchronize()
faces = {tag: gmsh.model.getType(2, tag) for _, tag in gmsh.model.getEntities(2)}
for name, kind in (("bore", "Cylinder"), ("walls", "Plane")):
    gmsh.model.addPhysicalGroup(2, [tag for tag in faces if faces[tag] == kind], name=name)
gmsh.model.addPhysicalGroup(3, [1], name="steel")
gmsh.option.setNumber("Mesh.MeshSizeMax", (CELLS_PER_CUBE * shapes.getMass(3, 1) / count) ** (1 / 3))
gmsh.model.mesh.generate(3)
gmsh.write(str(folder / "block.msh"))
(folder / "block.toml").write_text(PROBLEM)
