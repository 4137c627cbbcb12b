"""Answers that owe nothing to finite elements, for k = 1."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize


def disc_energy(charges, places):
    """The renormalized energy on the flat disc with an anchored rim, by the method of images."""
    q, a = np.asarray(charges, dtype=float), np.asarray(places, dtype=complex)
    apart = np.abs(a[:, None] - a) + np.eye(len(a))
    return -np.pi * q @ np.log(apart * np.abs(1 - a[:, None] * a.conj())) @ q


def disc_radius(p):
    """Vafa, Zhang and Nelson, arXiv:2204.06576."""
    return ((p - 1) / (3 * p - 1)) ** (1 / (2 * p))


def intrinsic_theta_deg(eta):
    """Both defects' Θ on the half spheroid without coupling, by its conformal map onto the disc."""

    def mercator_step(t):
        return np.hypot(np.cos(t), eta * np.sin(t)) / np.sin(t)

    def energy(t):
        r = np.exp([-quad(mercator_step, each, np.pi / 2)[0] for each in t])
        return disc_energy([0.5, 0.5], r * [1, -1]) - 0.75 * np.pi * np.log(np.sin(t) / r).sum()

    limits = {"xatol": 1e-8, "fatol": 1e-14}
    found = minimize(lambda x: energy(np.exp(x)), [-1, -0.5], method="Nelder-Mead", options=limits)
    return np.sort(np.degrees(np.arctan(np.tan(np.exp(found.x)) / eta)))


def half_defect_coefficient(k1, k3):
    """A lone +1/2 defect's energy per unit of ln(R/core): its angle depends on φ alone."""
    phi, n = np.linspace(0, 2 * np.pi, 512, endpoint=False), np.arange(1, 25)

    def energy(c):
        angle = phi / 2 + c @ np.sin(np.outer(n, phi))
        rate = 1 / 2 + (c * n) @ np.cos(np.outer(n, phi))
        return np.pi * np.mean(rate**2 * (k3 + (k1 - k3) * np.cos(angle - phi) ** 2))

    return minimize(energy, np.zeros(len(n)), tol=1e-10).fun


def weakly_anchored_disc_energy(w):
    """A nematic without defects: the angle is harmonic, and so a Fourier series on the rim."""
    phi, n = np.linspace(0, 2 * np.pi, 1024, endpoint=False), np.arange(2, 80, 2)

    def energy(c):
        misfit = c @ np.sin(np.outer(n, phi)) - phi
        return np.pi / 2 * n @ c**2 + np.pi * w * np.mean(np.sin(misfit) ** 2)

    return minimize(energy, np.zeros(len(n)), tol=1e-10).fun
