"""An axisymmetric sheet as splines ρ(r) and z(r). It shares no code with femshell."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.optimize import brentq, least_squares

DEGREE = 5


class AxisymmetricSheet:
    """From the `inner` radius to 1, with natural stretches along circles and along radii."""

    def __init__(self, hoop, radial, thickness, poisson=0.5, inner=0.0, spans=24):
        self.hoop, self.radial, self.poisson = hoop, radial, poisson
        self.t = thickness / (hoop * radial)
        # Short spans at the tip and at the rims, where the boundary layers are.
        s = (1 - np.cos(np.linspace(0, np.pi, spans + 1))) / 2
        breaks = inner + (1 - inner) * (s if inner else s**1.5)
        knots = np.r_[[inner] * DEGREE, breaks, [1.0] * DEGREE]
        count = len(knots) - DEGREE - 1
        self.basis = BSpline(knots, np.eye(count), DEGREE)
        self.nodes = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")
        roots, weights = np.polynomial.legendre.leggauss(10)
        halves = np.diff(breaks)[:, None] / 2
        self.r = (breaks[:-1, None] + halves * (1 + roots)).ravel()
        self.areas = 2 * np.pi * self.r * (halves * weights).ravel() * hoop * radial
        self.tables = [self.basis(self.r, order) for order in range(3)]
        # The free coefficients of ρ − r and of z. The tip is smooth, and z is 0 on the outer rim.
        self.of_rho, self.of_z = np.eye(count), np.eye(count)[:, :-1]
        self.of_rho = self.of_rho[:, int(not inner) :]
        if not inner:
            self.of_z[1, 0] = 1
            self.of_z = np.delete(self.of_z, 1, axis=1)

    def strains(self, rho, z):
        (p, dp, ddp), (_, dz, ddz) = ([table @ c for table in self.tables] for c in (rho, z))
        speed, circle = np.sqrt(dp**2 + dz**2), self.r * self.hoop
        stretching = (speed**2 / self.radial**2 - 1) / 2, (p**2 / circle**2 - 1) / 2
        bending = (dp * ddz - dz * ddp) / speed / self.radial**2, p * dz / speed / circle**2
        return stretching, bending

    def residuals(self, rho, z):
        """Half the sum of their squares is the energy, over t³. The stretching comes first."""
        rows, nu = [], self.poisson
        for (one, other), modulus in zip(self.strains(rho, z), (self.t**-2, 1 / 12), strict=True):
            weights = np.sqrt(modulus * self.areas / (1 - nu**2))
            rows += [weights * (one + nu * other), weights * np.sqrt(1 - nu**2) * other]
        return np.concatenate(rows)

    def minimum(self, height):
        """The coefficients of ρ and z downhill of a rounded cone of that `height`."""
        split = self.of_rho.shape[1]

        def unpacked(x):
            return self.nodes + self.of_rho @ x[:split], self.of_z @ x[split:] * bool(height)

        cone = height * (np.hypot(1, self.t) - np.hypot(self.nodes, self.t))
        guess = [(self.hoop - 1) * self.nodes, cone]
        start = [
            np.linalg.lstsq(a, b)[0] for a, b in zip((self.of_rho, self.of_z), guess, strict=True)
        ]
        tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
        found = least_squares(
            lambda x: self.residuals(*unpacked(x)),
            np.concatenate(start),
            "cs",
            x_scale="jac",
            **tight,
        )
        return unpacked(found.x)

    def cone(self):
        """The energy, its stretching part, the outer radius and the height."""
        rho, z = self.minimum(np.sqrt(abs(self.radial**2 - self.hoop**2)))
        stretching, bending = (
            np.sum(self.residuals(rho, z).reshape(2, -1) ** 2, axis=1) * self.t**3 / 2
        )
        return stretching + bending, stretching, rho[-1], abs(z[0])

    def lowest_eigenvalue(self):
        """That of the flat sheet's second variation by z."""
        rho, z = self.minimum(0)
        (radial, hoop), _ = self.strains(rho, z)
        values, slopes, bends = (table @ self.of_z for table in self.tables)
        p, dp, ddp = (table[:, None] for table in (table @ rho for table in self.tables))
        one, other = (bends - ddp / dp * slopes) / self.radial**2, p / dp * slopes
        other = other / (self.r[:, None] * self.hoop) ** 2
        stress = self.areas * (radial + self.poisson * hoop) / (self.t * self.radial) ** 2
        coupled = self.poisson * one.T * self.areas @ other
        bending = one.T * self.areas @ one + other.T * self.areas @ other + coupled + coupled.T
        hessian = slopes.T * stress @ slopes + bending / 12
        return eigh(hessian, bending, eigvals_only=True)[0]


def buckling_actuation(thickness):
    """The stretch along circles at which a free disc buckles."""

    def eigenvalue(along):
        return AxisymmetricSheet(along, along**-0.5, thickness, spans=12).lowest_eigenvalue()

    return brentq(eigenvalue, 0.9, 0.99999, xtol=1e-9)
