"""The fossil energy can prefer two directions at once.

Curvature costs a director n the energy

    W₀ = (k₂/2)(n⊥·Sn)² + (k₃/2)(n·Sn)²,

where S is the curvature tensor. Usually n then follows the principal direction of least square
curvature. But on a saddle it can lie nearer to a straight line of the surface, at the price of
twist. If twist is cheap, k₂ < k₃, W₀ has two minima, at the angles ±α from that direction:

    cos 2α = k₃(b + a)/[(k₃ − k₂)(b − a)],    with principal curvatures |a| ≤ |b|.

We find α at the middle of a shallow saddle, and then let a whole film choose between the two.

    ./run python demos/bistable_fossil.py
"""

import numpy as np

import femshell
from femshell import calculus

k = (1.0, 0.5, 2.0)
saddle = femshell.Graph("0.1*y^2 - 0.05*x^2")

# At one point. The calculus needs only NumPy, and takes whole arrays of points just as well.
_, gradient, hessian = saddle.height([0, 0])
preference = calculus.preferred_directions(calculus.principal_curvatures(gradient, hessian), k)
preferred_deg = np.degrees(preference.angles)

# In the film. A single start ends in whichever minimum is nearer, so try seeds until both are seen.
films = {}
for seed in range(20):
    state = femshell.solve(saddle, k=k, rim="free", model="finite", starts=1, seed=seed)
    nx, ny, _ = state.sample([0, 0, 0])
    angle_deg = np.degrees(np.arctan(ny / nx))
    films["left" if angle_deg > 0 else "right"] = angle_deg, state
    if len(films) == 2:
        break

for name, (_, state) in films.items():
    state.plot(f"results/demos/saddle-{name}.png", streamlines=True)

if state.comm.rank == 0:
    print("W₀ at the middle prefers {:+.2f}° and {:+.2f}° from the x axis".format(*preferred_deg))
    for angle_deg, state in films.values():
        print(f"A film lies at {angle_deg:+.2f}° there, with the energy {state.energy:.6f}")
    print("The pictures are in results/demos/. For a map of the bistable region, try")
    print('  femshell geometry "z=0.5*exp(-r^2/0.2)" --k 1 0.5 2')
