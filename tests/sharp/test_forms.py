"""The solver's own form against the paper's functional."""

from mpi4py import MPI  # isort: skip

import dolfinx
import numpy as np
import pytest
import ufl
from support import slope

from femshell import Graph
from femshell.algorithms.minimise.newton import Newton
from femshell.discretisation.sharp.defects import NO_DEFECTS
from femshell.discretisation.sharp.energy import SharpEnergy
from femshell.discretisation.sharp.layout import Layout, MeshMotion
from femshell.discretisation.sharp.settings import SharpSettings, sample_sites
from femshell.discretisation.sharp.sizing import LayoutSizing
from femshell.energies import frank_energy, lifted_energy
from femshell.material import Material, Rim
from femshell.model.problem import Problem
from femshell.studies.models import sharp_model
from femshell.studies.sharp.first_field import smoothest
from femshell.studies.sharp.remeshing import descend_with_remeshing
from femshell.studies.sharp.solution import refined
from femshell.studies.sharp.starts import SharpGuesses

# Its slope is gentle, so that the solver's chart is the plane itself.
SURFACE = Graph("0.4*x^2 - 0.3*x*y + 0.2*y^3")


def height(x, y):
    return 0.4 * x**2 - 0.3 * x * y + 0.2 * y**3


def planar_director(angle, h):
    """m ∝ M^(−1/2) (cos ψ, sin ψ), with the metric M = I + ∇h⊗∇h."""
    w, rise = ufl.as_vector([ufl.cos(angle), ufl.sin(angle)]), ufl.grad(h)
    area = ufl.sqrt(1 + ufl.dot(rise, rise))
    m = w - ufl.dot(rise, w) * rise / (area * (area + 1))
    return m / ufl.sqrt(ufl.dot(m, m))


def settings_for(material, rim, degree):
    model = sharp_model(Problem(SURFACE, material, (rim,)), sample_sites(SURFACE.chart))
    return SharpSettings.of(model, SURFACE, 0.001, degree)


def integrate(form):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(form))


def manufactured(x, y, sin):
    return sin(1.3 * x + 0.4) * sin(1.7 * y + 1) + 0.5 * x


def manufactured_errors(degree, cuts):
    """The L² and H¹ errors under the source that the paper's functional gives."""
    settings = settings_for(Material(), Rim(0.0), degree)
    layout = Layout(SURFACE.chart, NO_DEFECTS, LayoutSizing(settings, 0.5)(NO_DEFECTS), None)
    energy = SharpEnergy(settings, layout, cuts, MPI.COMM_SELF)
    energy.place(MeshMotion(NO_DEFECTS.centres))
    level, (x, y) = energy.level, ufl.SpatialCoordinate(energy.level.mesh)
    exact, h, dx = manufactured(x, y, ufl.sin), height(x, y), ufl.dx(degree=2 * degree + 2)
    change = dolfinx.fem.Function(level.space)
    papers = lifted_energy(planar_director(exact + change, h), h, dx=dx)
    source = dolfinx.fem.assemble_vector(dolfinx.fem.form(ufl.derivative(papers, change))).array
    source[level.rim_dofs] = 0

    unloaded_value, unloaded_gradient, u = energy.value, energy.gradient, np.zeros(level.count)
    energy.value = lambda u: unloaded_value(u) - source @ u
    energy.gradient = lambda u: unloaded_gradient(u) - source
    rim = level.dof_places()[level.rim_dofs]
    u[level.rim_dofs] = manufactured(rim.real, rim.imag, np.sin)
    with Newton(energy) as newton:
        energy.u.x.array[:] = newton.minimise(u, 1e-14, 50).x
    miss = energy.u - exact
    return np.sqrt([integrate(miss**2 * dx), integrate(ufl.grad(miss) ** 2 * dx)])


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_manufactured_solution_converges_at_the_theoretical_order(degree):
    cuts = np.array([2, 4, 8])
    l2, h1 = np.transpose([manufactured_errors(degree, each) for each in cuts])
    assert slope(1 / cuts, l2) == pytest.approx(degree + 1, abs=0.15)
    assert slope(1 / cuts, h1) == pytest.approx(degree, abs=0.15)
    assert l2[-1] < 0.03 ** (degree + 1)


@pytest.mark.parametrize(
    "material", [Material(1.7, 1.7, 1.7), Material(0.8, 0.5, 1.9, coupling=2.5)], ids=str
)
def test_the_solvers_energy_is_the_papers_on_its_own_solution(material):
    settings = settings_for(material, Rim(60.0), 3)
    start = SharpGuesses(settings, seed=0, count=2)[0]
    coarse = descend_with_remeshing(start, LayoutSizing(settings, 0.5))
    with refined(settings, coarse.field, 2, MPI.COMM_SELF) as (motion, minimum):
        energy, level, z = motion.energy, motion.energy.level, minimum.field.z
        value = energy.value(motion.place(z, motion.state(z).u))
        x, y = ufl.SpatialCoordinate(level.mesh)
        angle = energy.u
        for centre, shear in zip(minimum.field.defects.centres, energy.winding.shears, strict=True):
            a1, a2, m1, m2 = dolfinx.fem.Constant(level.mesh, np.array([centre, shear]).view(float))
            d1, d2 = x - a1, y - a2
            angle += ufl.atan2(d2 + m2 * d1 - m1 * d2, d1 + m1 * d1 + m2 * d2) / 2
        h, dx = height(x, y), ufl.dx(degree=6)
        m, k = planar_director(angle, h), (material.k1, material.k2, material.k3)
        if material.anisotropy:
            papers = frank_energy(m, h, k, coupling=material.coupling, dx=dx)
        else:
            papers = lifted_energy(m, h, k[0], dx)
        assert integrate(papers) == pytest.approx(material.stiffness * value, 1e-9)


def test_the_first_field_is_the_same_for_unequal_constants():
    """It comes from one Newton step, which an anisotropic term would send astray."""
    fields = []
    for material in (Material(), Material(0.8, 0.5, 1.9, coupling=2.5)):
        settings = settings_for(material, Rim(60.0), 3)
        defects = SharpGuesses(settings, seed=0, count=2)[0].defects
        layout = Layout(SURFACE.chart, defects, LayoutSizing(settings, 0.5)(defects), None)
        with Newton(SharpEnergy(settings, layout, 1, MPI.COMM_SELF)) as newton:
            fields.append(smoothest(newton, 0.0))
    assert np.ptp(fields[0]) > 0.1
    assert fields[1] == pytest.approx(fields[0], abs=1e-4)
