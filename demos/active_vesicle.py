"""The four defects of a soft active vesicle pull out protrusions.

Keber and others lined vesicles with microtubules and motors. Once a vesicle had lost some water,
its four +1/2 defects pushed the slack membrane out into moving protrusions (arXiv:1409.1836). Here
the volume is free, and the membrane is far softer than the order and prefers to curve outwards.
Each defect draws curvature to itself, and the extensile stress drives it and its tip on. The run
takes a few minutes.

    ./run python demos/active_vesicle.py [TIME]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import femshell

RUN = "results/demos/active-vesicle"
time = float(sys.argv[1]) if sys.argv[1:] else 1.2

corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
state = femshell.evolve(
    "ellipsoid:1",
    time,
    bending=0.04,
    spontaneous_curvature=7,
    activity=1.5,
    friction=1,
    coupling=0,  # with it, the order would resist bending much more than the membrane does
    core=0.2,
    defects=[(0.5, *corner) for corner in corners],
    interval=0.03,
    out=RUN,
    overwrite=True,
)
femshell.play(RUN, f"{RUN}.gif")
femshell.play(RUN, f"{RUN}.html", colour="speed")

# Positions are about the centroid. The table has a row for each defect at each step.
tracks = np.genfromtxt(f"{RUN}/history/tracks.csv", delimiter=",", names=True)
series = np.genfromtxt(f"{RUN}/history/series.csv", delimiter=",", names=True)
reach = np.linalg.norm([tracks[axis] for axis in "xyz"], axis=0).reshape(-1, 4)

if state.comm.rank == 0:
    figure = Figure(figsize=(6, 2.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(series["time"], reach)
    left.set(xlabel="time", ylabel="defects' distance from the centroid", xlim=(0, time))
    right.plot(series["time"], series["reduced_volume"])
    right.set(xlabel="time", ylabel="reduced volume", xlim=(0, time))
    figure.savefig(f"{RUN}.png", dpi=150)
    print(f"The tips reach {reach.max():.2f} radii from the centroid")
    print("The pictures are in results/demos/")
