"""Where a state gives way, and what it costs to leave one.

First, a torus. With the director along its parallels it is stable down to the ratio R = 1.516856.
`follow` finds that threshold, goes on along the saddle beyond it, and follows the twisted state
that leaves. Its left- and right-handed forms are mirror images, and so one branch.

Second, the four defects of a sphere. They turn their tetrahedron inside out by passing through a
square. For point defects that costs (π/2)(3 ln(8/3) − 4 ln 2) k = 0.2669 k.

    ./run python demos/branches.py [CORE]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import femshell

core, folder = float(sys.argv[1]) if sys.argv[1:] else 0.025, Path("results/demos")


def twist_deg(state):
    """The tilt from the parallel, inside the hole on the x axis."""
    _, along, across = np.abs(state.sample([state.surface.ratio - 1, 0, 0]))
    return np.degrees(np.arctan2(across, along))


settings = {"core": core, "mesh_size": 0.5, "starts": 1}
diagram = femshell.follow("torus:ratio", "ratio", (1.7, 1.35), measure=twist_deg, **settings)
diagram.plot(folder / "torus-branches.png")

# Two defects lie above the equator and two below. In the other state they have changed sides.
corners = [(1, 0, 1), (0, 1, -1), (-1, 0, 1), (0, -1, -1)]
a, b = (
    femshell.solve("ellipsoid:1", core=core, defects=[(0.5, x, y, h * z) for x, y, z in corners])
    for h in (0.7, -0.7)
)
saddle = femshell.barrier(a, b)
femshell.play(saddle.save(folder / "inside-out", overwrite=True), folder / "inside-out.html")

if saddle.comm.rank == 0:
    lengths, energies = np.array(saddle.figures["path_lengths"]), np.array(saddle.figures["path"])
    figure = Figure(figsize=(7, 3.9), layout="constrained")
    grid = figure.add_gridspec(2, 5, height_ratios=(1, 1.3))
    profile = figure.add_subplot(grid[1, :])
    profile.plot(lengths, energies - energies[0], ".-")
    profile.set(xlabel="share of the path's length", ylabel="energy above the ends'")

    # The square's plane is drawn level, and its defects in the order in which they go round.
    square = np.array([defect.position for defect in saddle.defects])
    basis = np.linalg.svd(square)[2]
    around = square[np.argsort(np.arctan2(square @ basis[1], square @ basis[0]))]
    longitude, latitude = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(-1, 1, 13))
    ring = np.cos(latitude * np.pi / 2)
    globe = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude * np.pi / 2)
    for column, share in enumerate(np.linspace(0, 1, 5)):
        step = np.abs(lengths - share).argmin()
        places = np.array([defect.position for defect in saddle.path[step].defects])
        places = places[np.argmax(around @ places.T, axis=1)] @ basis.T
        axes = figure.add_subplot(grid[0, column], projection="3d")
        axes.plot_wireframe(*globe, color="0.85", linewidth=0.4)
        axes.plot(*places[[0, 1, 2, 3, 0, 2, 1, 3]].T, color="0.3", linewidth=0.9)
        axes.scatter(*places.T, c=["C3", "C0"] * 2, s=30, depthshade=False)
        axes.view_init(15, 20)
        axes.set_box_aspect((1, 1, 1), zoom=1.5)
        axes.set_axis_off()
        profile.plot(lengths[step], energies[step] - energies[0], "ko", fillstyle="none")
    figure.savefig(folder / "inside-out.png", dpi=150)
    print(diagram)
    print(f"The barrier is {saddle.figures['barrier']:.4f} k, and 0.2669 k for point defects")
    print("The pictures are in results/demos/")
