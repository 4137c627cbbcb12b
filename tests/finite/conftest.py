import numpy as np
import pytest

import femshell


@pytest.fixture(scope="session")
def pairs():
    """A guess for a spheroid: two +1/2 defects in the north, and two turned by 90° in the south."""

    def guess(eta, theta_deg):
        theta = np.radians(theta_deg)
        rho, z = np.array([np.sin(theta), np.cos(theta)]) / np.hypot(
            np.sin(theta), np.cos(theta) / eta
        )
        return [(0.5, rho, 0, z), (0.5, -rho, 0, z), (0.5, 0, rho, -z), (0.5, 0, -rho, -z)]

    return guess


@pytest.fixture(scope="session")
def oblate():
    """The default solve of the closed shell with η = 0.75, with its modes."""
    return femshell.solve("ellipsoid:0.75", core=0.025, stability=True)
