"""Fields of your own: an impurity that gathers in the cores, and a protein that curves a vesicle.

Each is a conserved scalar, with no energy but that of its term.

The impurity gains where the order is melted. The protein, whose excess over its mean is c, gains
where the membrane curves most. So it collects at the two defects of a vector order, and draws them
out into the tips of a spindle.

    ./run python demos/own_fields.py
"""

from pathlib import Path

import ufl

import femshell

FOLDER = Path("results/demos")


def impurity(at, affinity=1.0):
    c, gradient = at["c"], at.grad("c")
    mixing = c**2 / 2 + 0.01 * ufl.dot(gradient, gradient)
    return mixing - affinity * c * (1 - at.order_squared)


def protein(at, affinity=4.0):
    c, gradient = at["c"], at.grad("c")
    mixing = c**4 + 0.075 * ufl.dot(gradient, gradient)
    return mixing - affinity * c * at.mean_curvature


shell = femshell.solve(
    "ellipsoid:0.75",
    core=0.15,
    starts=1,
    unknowns=[femshell.Scalar("c", initial=0.3, conserved=True)],
    terms=[impurity],
)
shell.plot(FOLDER / "impurity.png", colour="c")

vesicle = femshell.solve(
    "ellipsoid:1",
    symmetry=1,
    core=0.25,
    bending=2,
    defects=[(1, 0, 0, 1), (1, 0, 0, -1)],
    unknowns=[femshell.Scalar("c", conserved=True)],
    terms=[protein],
)
vesicle.plot(FOLDER / "protein.png", colour="c", view=(0, 15))

if vesicle.comm.rank == 0:
    print(shell)
    print(vesicle)
    print("The pictures are in results/demos/")
