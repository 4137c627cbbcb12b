"""Your own mesh and your own height map.

A file's triangles or pixels are taken as samples of a smooth surface, in the file's own units and
coordinates. Whatever had to be mended or assumed is listed in the notes: read them.

Two checks are worth making on any surface of your own. On a closed one, the charges must sum to
the Euler characteristic. And a result should not move when the mesh is refined.

    ./run python demos/own_surfaces.py [MESH HEIGHT_MAP]
"""

import sys
from pathlib import Path

import femshell

examples = Path(__file__).parents[1] / "meshes"
mesh_file, map_file = sys.argv[1:] or (examples / "blob.obj", examples / "bump.txt")

# A mesh: OBJ, STL, PLY, OFF, VTK or Gmsh.
surface = femshell.read_surface(mesh_file)
shell = femshell.solve(surface)
shell.plot("results/demos/mesh.png", colour="curvature", streamlines=True)
shell.plot("results/demos/mesh.html")  # a page to turn in a browser
total_charge = sum(defect.charge for defect in shell.defects)

# A height map. This one states its units; if yours does not, give pixel_size and height_scale.
terrain = femshell.read_surface(map_file)
film = femshell.solve(terrain, rim="free")
film.plot("results/demos/height-map.png", colour="energy")

# Go on from that result with elements of half the size.
finer = femshell.solve(terrain, rim="free", start=film, mesh_size=film.inputs["mesh_size"] / 2)

if shell.comm.rank == 0:
    print(shell)
    print(f"Total charge {total_charge:g}, Euler characteristic {surface.euler_characteristic}\n")
    print(film)
    print(f"On the finer mesh, the energy changes by {finer.energy / film.energy - 1:+.3%}")
    print("The pictures are in results/demos/")
