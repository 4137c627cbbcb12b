"""A fat torus breaks its mirror symmetry.

A torus needs no defects. With a tube of radius 1 round a circle of radius R, the director along
the parallels has the energy

    F = 2π²k/√(R² − 1).

As the hole closes, the parallels inside it bend ever more sharply. Below R = 1.516856 the
director escapes by tilting there, to the left or to the right.

We see it coming. Above the threshold, the lowest eigenvalue of the Hessian falls to zero in step
with R, so two tori near it predict the threshold. Below it, the solver leaves the saddle by itself.

    ./run python demos/torus.py [RATIO ...]
"""

import sys

import numpy as np

import femshell

rows = []
for ratio in sorted(map(float, sys.argv[1:] or [1.4, 1.47, 1.53, 1.55, 2])):
    # The threshold is that of perfect order, so keep the length ξ over which order melts small.
    # One start is enough: the first is the field that the curvature favours.
    state = femshell.solve(femshell.Torus(ratio), core=0.02, starts=1, stability=True)
    state.plot(f"results/demos/torus-{ratio:g}.png", streamlines=True)

    # Inside the hole, on the x axis, the parallel runs along y and the meridian along z.
    _, along, across = np.abs(state.sample([ratio - 1, 0, 0]))
    softest = min(mode["eigenvalue"] for mode in state.figures["modes"] if not mode["rigid"])
    parallels = 2 * np.pi**2 / np.sqrt(ratio**2 - 1)
    rows.append((ratio, np.degrees(np.arctan2(across, along)), state.energy, parallels, softest))

untilted = [(softest, ratio) for ratio, tilt, _, _, softest in rows if tilt < 1][:2]
threshold = np.polyfit(*zip(*untilted, strict=True), 1)[1] if len(untilted) == 2 else None

if state.comm.rank == 0:
    print("    R    tilt    energy   of parallels   lowest eigenvalue")
    for row in rows:
        print("{:5.3g} {:6.1f}° {:9.4f} {:14.4f} {:19.4f}".format(*row))
    if threshold is not None:
        print(f"The eigenvalue extrapolates to zero at R = {threshold:.3f}")
    print("The pictures are in results/demos/")
