"""Every figure of the paper, remade.

Mirantsev, Sonnet and Virga, "Lifting map for ordered surfaces", Phys. Rev. E 98, 012701 (2018).
The paper's simulation data are not available, so all molecular dynamics here is our own.

    ./run python demos/paper_figures.py            # a few minutes
    ./run python demos/paper_figures.py --quick    # short runs, and only the patchwork's curves
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import femshell
from femshell import patchwork

parser = argparse.ArgumentParser(description="Remake the paper's figures.")
parser.add_argument("--quick", action="store_true", help="short runs, and no finite elements")
quick = parser.parse_args().quick
out = Path("results/demos/paper")
shapes = {"oblate": 3 / 4, "prolate": 4 / 3}

# 1. Molecules between two frozen walls. Saving a run draws its side and top views (views.png),
# and the director on the map of longitude and colatitude (map.png).
films = {}
for name, eta in shapes.items():
    films[name] = femshell.md.simulate(femshell.Ellipsoid(eta), steps=3000 if quick else None)
    films[name].save(out / name, overwrite=True)
is_root = films["oblate"].comm.rank == 0

# 2. The patchwork: a constant field within the radius e, and the parallels or meridians beyond it.
ticks = np.linspace(-1, 1, 27)
xy = np.array([(x, y) for x in ticks for y in ticks if np.hypot(x, y) < 0.97])
circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
figure = Figure(figsize=(7, 3.6), layout="constrained")
for axes, (name, eta) in zip(figure.subplots(1, 2), shapes.items(), strict=True):
    e = patchwork.predict(eta, line_energy=0).e
    m = patchwork.planar_director(xy, eta, e)
    ends = np.stack([xy - 0.028 * m, xy + 0.028 * m])
    axes.plot(ends[..., 0], ends[..., 1], color="black", linewidth=0.8)
    axes.plot(circle.real, circle.imag, color="grey", linewidth=0.8)
    axes.plot(e * circle.real, e * circle.imag, color="tab:orange")
    axes.set(title=f"{name}: η = {eta:.3g}, λ = 0, e = {e:.3f}", aspect=1)
    axes.set_axis_off()
if is_root:
    figure.savefig(out / "patchwork.png", dpi=300)

# 3. Θ against eccentricity. The points are the longer simulations that ship with femshell. To the
# paper's patchwork curves we add the true minima of its energy, on the half and the closed shell.
comparison = femshell.compare(models=["patchwork"] if quick else ["patchwork", "half", "closed"])
comparison.plot(out / "comparison.png")

if is_root:
    for name, film in films.items():
        print(
            f"{name}: {len(film.defects)} defects at Θ = {film.theta_deg:.1f}°, alignment"
            f" {film.figures['alignment']:+.2f} (−1 is along the parallels, +1 the meridians)"
        )
    print(comparison)
    print(f"The figures are in {out}/")
