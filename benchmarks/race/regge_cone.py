"""The imprinted cone in NGSolve: the Hellan–Herrmann–Johnson shell, with Regge interpolation.

    python regge_cone.py ACTUATION THICKNESS ORDER MESH_SIZE TIP_SIZE CURVATURE_SAFETY

The method is that of Neunteufel and Schöberl. The script starts from a rounded cone of the right
angle, and condenses the moments and the membrane stresses, which as unknowns make Newton's
method converge in a few steps. It searches for nothing.
"""

import json
import math
import sys

import ngsolve as ng
from netgen.geom2d import SplineGeometry

POISSON = 0.5


def disc(order: int, mesh_size: float, tip_size: float, safety: float) -> ng.Mesh:
    """Rings of curved cells that shrink towards the tip, down to the radius `tip_size`."""
    geometry, count = SplineGeometry(), round(math.log(1 / tip_size, 3)) + 1
    for ring in range(1, count + 1):
        radius, outer = tip_size ** ((count - ring) / (count - 1)), (ring + 1) % (count + 1)
        size = mesh_size * radius**0.5
        geometry.AddCircle((0, 0), radius, leftdomain=ring, rightdomain=outer, maxh=size)
    return ng.Mesh(geometry.GenerateMesh(grading=0.9, curvaturesafety=safety)).Curve(order)


def solve(along: float, made: float, order: int, *sizes: float) -> dict:
    """Energies are in t³. The sheet is flat as made, so the mesh and its tensors are planar."""
    mesh, across = disc(order, *sizes), along**-0.5
    thickness, area = made / (along * across), along * across
    positions = ng.H1(mesh, order=order) ** 3
    moments = ng.HDivDiv(mesh, order=order - 1, discontinuous=True)
    space = positions * moments * moments * ng.NormalFacetFESpace(mesh, order=order - 1)
    x, moment, stress, rotation = space.TrialFunction()
    state = ng.GridFunction(space)
    now = state.components[0]

    radius = ng.sqrt(ng.x**2 + ng.y**2)
    hoop = ng.OuterProduct(*[ng.CF((-ng.y, ng.x)) / radius] * 2)
    natural = along**2 * hoop + across**2 * (ng.Id(2) - hoop)

    def compliance(m: ng.CF) -> ng.CF:
        trace = ng.InnerProduct(natural, m)
        return 12 / area * ((1 + POISSON) * natural * m * natural - POISSON * trace * natural)

    def normal_of(gradient: ng.CF) -> ng.CF:
        return ng.Normalize(ng.Cross(gradient[:, 0], gradient[:, 1]))

    regge = ng.HCurlCurl(mesh, order=order - 1, discontinuous=True)
    facets = ng.FacetFESpace(mesh, order=order - 1)
    gradient, mean = ng.Grad(x), ng.GridFunction(facets**3)
    strain = ng.Interpolate((gradient.trans * gradient - natural) / 2, regge)
    normal, outward = normal_of(gradient), ng.specialcf.normal(2)
    curvature = (x.Operator("hesse").trans * normal).Reshape((2, 2))
    # The angle between two cells is measured from the mean normal of the last iterate.
    edge = ng.Normalize(gradient * (tangent := ng.CF((-outward[1], outward[0]))))
    conormal = ng.Cross(edge, normal)
    sine = conormal * ng.Normalize(mean - (edge * mean) * edge)
    # The sheet is stretched across the edge, which the usual form for small strains leaves out.
    stretch, last = ng.GridFunction(facets), ng.Grad(now)
    last_stretch = ng.Norm(ng.Cross(last[:, 0], last[:, 1])) / ng.Norm(last * tangent)
    angle = rotation * outward - ng.asin(sine) * stretch

    form = ng.BilinearForm(space, symmetric=True, condense=True)
    bending = ng.InnerProduct(curvature - compliance(moment) / 2, moment)
    stretching = ng.InnerProduct(strain - thickness**2 / 24 * compliance(stress), stress)
    form += ng.Variation(stretching.Compile() * ng.dx)
    form += ng.Variation(bending.Compile() * ng.dx)
    form += ng.Variation(
        (angle * (moment * outward * outward)).Compile() * ng.dx(element_boundary=True)
    )
    # A weak spring to the last iterate holds the rigid motions.
    anchor = ng.GridFunction(positions)
    form += ng.Variation(1e-3 * (x - anchor) * (x - anchor) * ng.dx)

    height = -((across**2 - along**2) ** 0.5) * ng.sqrt(radius**2 + 9 * thickness**2)
    now.Set(ng.CF((along * ng.x, along * ng.y, height)))
    residual, step = state.vec.CreateVector(), state.vec.CreateVector()
    for steps in range(1, 30):  # noqa: B007
        mean.Set(normal_of(last), dual=True)
        stretch.Set(last_stretch, dual=True)
        anchor.vec.data = now.vec
        form.Apply(state.vec, residual)
        form.AssembleLinearization(state.vec)
        factors = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        residual.data += form.harmonic_extension_trans * residual
        step.data = factors * residual
        step.data += form.harmonic_extension * step
        step.data += form.inner_solve * residual
        state.vec.data -= step
        if steps > 1 and abs(ng.InnerProduct(step, residual)) < 1e-2:
            break
    anchor.vec.data = now.vec
    return {"energy": form.Energy(state.vec) * thickness**3, "steps": steps, "dofs": space.ndof}


if __name__ == "__main__":
    along, made, order, *sizes = sys.argv[1:]
    print(json.dumps(solve(float(along), float(made), int(order), *map(float, sizes))))
