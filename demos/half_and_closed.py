"""Half a shell against the closed shell.

The paper solves for the upper half of a spheroid, and fixes the director on the equator: along
it if the shell is oblate (η < 1), and across it if prolate. Mirrored, that gives a closed shell
whose two pairs of defects may lie one above the other.

The closed shell does better. It turns one pair by 90° against the other, lets the director on
the equator wave, and moves all four defects towards it. The more prolate the shell, the less
its two ends feel each other, and the nearer the two answers. By η = 2 the turn hardly changes
the energy, and the solver's note says that it has left the turn unsettled.

    ./run python demos/half_and_closed.py [ETA ...]
"""

import sys

import numpy as np

import femshell

rows, notes = [], []
for eta in map(float, sys.argv[1:] or [0.5, 0.75, 4 / 3, 2]):
    half = femshell.solve(femshell.Hemiellipsoid(eta))
    closed = femshell.solve(femshell.Ellipsoid(eta))
    half.plot(f"results/demos/half-{eta:.3g}.png", streamlines=True)
    closed.plot(f"results/demos/closed-{eta:.3g}.png", streamlines=True)

    # The turn is the angle between the southern and the northern pair, seen from above.
    x, y, _ = np.transpose(sorted((d.position for d in closed.defects), key=lambda p: p[2]))
    south, north = np.diff(x + 1j * y)[[0, 2]]
    turn = np.degrees(abs(np.angle((north / south) ** 2)) / 2)
    rows.append((eta, half.theta_deg, closed.theta_deg, turn))
    notes += [f"At η = {eta:.3g} {note}." for note in closed.report()["notes"]]

if closed.comm.rank == 0:
    print("    η   Θ, half   Θ, closed   turn")
    for row in rows:
        print("{:5.3g} {:8.2f}° {:10.2f}° {:5.0f}°".format(*row))
    print(*notes, "The pictures are in results/demos/", sep="\n")
