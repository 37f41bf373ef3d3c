"""Make these small meshes with Gmsh itself: pip install gmsh, then run this in its folder.

Each is a 2 × 1 (× 1) block with the groups "left", "right", "back", "floor" and "body", and with
the unnamed group 40, which is "left" again.
"""

import gmsh

FILES = {
    # name: dimension, quadrilaterals or hexahedra, order, incomplete, version, binary
    "tetra10_41_binary.msh": (3, False, 2, 0, 4.1, 1),
    "tetra_22_binary.msh": (3, False, 1, 0, 2.2, 1),
    "hexahedron27_41.msh": (3, True, 2, 0, 4.1, 0),
    "hexahedron20_22.msh": (3, True, 2, 1, 2.2, 0),
    "triangle6_41.msh": (2, False, 2, 0, 4.1, 0),
    "quad8_41.msh": (2, True, 2, 1, 4.1, 0),
    "hexahedron20.inp": (3, True, 2, 1, 4.1, 0),
    "triangle6.inp": (2, False, 2, 0, 4.1, 0),
}

for name, (dimension, structured, order, incomplete, version, binary) in FILES.items():
    gmsh.initialize()
    occ = gmsh.model.occ
    occ.addBox(0, 0, 0, 2, 1, 1) if dimension == 3 else occ.addRectangle(0, 0, 0, 2, 1)
    occ.synchronize()
    sides = {"left": (0, 0), "right": (0, 2), "back": (1, 0), "floor": (2, 0)}
    for side, (axis, value) in list(sides.items())[: dimension + 1]:
        entities = gmsh.model.getEntities(dimension - 1)
        tags = [
            tag for dim, tag in entities if abs(occ.getCenterOfMass(dim, tag)[axis] - value) < 1e-9
        ]
        gmsh.model.addPhysicalGroup(dimension - 1, tags, name=side)
        if side == "left":
            again = tags
    gmsh.model.addPhysicalGroup(dimension, [1], name="body")
    gmsh.model.addPhysicalGroup(dimension - 1, again, 40)
    options = {
        "MeshSizeMin": 1,
        "MeshSizeMax": 1,
        "ElementOrder": order,
        "SecondOrderIncomplete": incomplete,
    }
    for key, value in (options | {"MshFileVersion": version, "Binary": binary}).items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    if structured:
        gmsh.model.mesh.setTransfiniteAutomatic()
    gmsh.model.mesh.generate(dimension)
    gmsh.write(name)
    gmsh.finalize()
