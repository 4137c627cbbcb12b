"""The lifted energy, written out in UFL and minimised with SNES: a start for your own models.

A planar director m = (cos θ, sin θ) is lifted onto the graph z = h(x, y) as

    n = Lm/|Lm|,    Lm = m + (∇h·m) e_z.

With the graph's metric M = I + ∇h ⊗ ∇h, Frank's energy with one constant is

    F = (k/2) ∫ |∇ₛn|² √(det M) dx dy,    |∇ₛn|² = tr(∇n M⁻¹ ∇nᵀ).

The weak form asks that the derivative of F along every test function be zero. UFL works it out,
and the Hessian too, so a model of your own only has to change F.

Here the graph is a cap of the unit sphere, out to the colatitude ϑ₀, with a free rim. Its least
energy is −4πk ln cos(ϑ₀/2). A continuous θ cannot hold a defect: for those, use femshell.solve.

    ./run python demos/lifted_energy.py
    ./run mpirun -n 2 python demos/lifted_energy.py
"""

from mpi4py import MPI  # before dolfinx, which needs the library that it loads

# isort: split
import gmsh
import numpy as np
import ufl
from dolfinx import fem, io
from dolfinx.fem.petsc import NonlinearProblem

from femshell.energies import lifted_energy

comm = MPI.COMM_WORLD
radius = 0.8

# The disc under the cap, in curved triangles. Rank 0 meshes it, and DOLFINx shares it out.
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
if comm.rank == 0:
    disc = gmsh.model.occ.addDisk(0, 0, 0, radius, radius)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [disc])
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.06)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
mesh = io.gmsh.model_to_mesh(gmsh.model, comm, rank=0, gdim=2).mesh
gmsh.finalize()

# The unknown, the surface and the material. A Constant can change with no new compilation.
V = fem.functionspace(mesh, ("Lagrange", 2))
theta = fem.Function(V)
x, y = ufl.SpatialCoordinate(mesh)
h = ufl.sqrt(1 - x**2 - y**2)
k = fem.Constant(mesh, 1.5)

# The energy, as above. UFL would pick a needlessly high quadrature degree for it.
m = ufl.as_vector([ufl.cos(theta), ufl.sin(theta)])
Lm = ufl.as_vector([m[0], m[1], ufl.dot(ufl.grad(h), m)])
n = Lm / ufl.sqrt(ufl.dot(Lm, Lm))
M = ufl.Identity(2) + ufl.outer(ufl.grad(h), ufl.grad(h))
dx = ufl.dx(degree=4)
F = k / 2 * ufl.inner(ufl.grad(n) * ufl.inv(M), ufl.grad(n)) * ufl.sqrt(ufl.det(M)) * dx

# Turning the whole field costs nothing, so hold θ at one point of the rim.
point = fem.locate_dofs_geometrical(V, lambda p: np.hypot(p[0] - radius, p[1]) < 1e-9)
held = fem.dirichletbc(0.0, point, V)

# Newton's method, from θ = 0. It stops at a saddle as readily as at a minimum, so start well.
problem = NonlinearProblem(
    ufl.derivative(F, theta),
    theta,
    bcs=[held],
    petsc_options_prefix="cap_",
    petsc_options={
        "snes_rtol": 1e-10,
        "snes_error_if_not_converged": True,
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
    },
)
problem.solve()

# Each rank integrates over its own cells. femshell has the same functional ready-made.
energy, ready_made = (
    comm.allreduce(fem.assemble_scalar(fem.form(form))) for form in (F, lifted_energy(m, h, k, dx))
)
exact = -4 * np.pi * float(k) * np.log(np.cos(np.arcsin(radius) / 2))
if comm.rank == 0:
    print(f"After {problem.solver.getIterationNumber()} Newton steps, F = {energy:.6f}")
    print(f"femshell's lifted_energy gives {ready_made:.6f}, and the exact minimum is {exact:.6f}")
