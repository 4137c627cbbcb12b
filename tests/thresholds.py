"""Thresholds by Chebyshev collocation. It shares no code with femshell."""

import numpy as np
from scipy.optimize import brentq


def disc_splitting_core(count=41):
    """The core below which the +1 defect of a nematic disc splits into halves.

    With z = f(r)e^{2iφ}, a change a(r) + b(r)e^{4iφ} moves the halves apart. All are even in r, so
    the nodes of [−1, 1] fold onto the positive ones, and there is none at the centre.
    """
    x = np.cos(np.pi * np.arange(count + 1) / count)
    signs = np.r_[2, np.ones(count - 1), 2] * (-1) ** np.arange(count + 1)
    slope = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(count + 1))
    slope -= np.diag(slope.sum(axis=1))
    half = (count + 1) // 2
    whole = slope @ slope + slope / x[:, None]
    laplacian, r = whole[1:half, :half] + whole[1:half, : half - 1 : -1], x[1:half]
    inner, from_rim = laplacian[:, 1:], laplacian[:, 0]

    def lowest(core):
        f = r**2
        for _ in range(20):
            residual = inner @ f + from_rim - 4 * f / r**2 + (1 - f**2) * f / core**2
            f = f - np.linalg.solve(inner + np.diag((1 - 3 * f**2) / core**2 - 4 / r**2), residual)
        own, shared = -inner + np.diag((2 * f**2 - 1) / core**2), np.diag(f**2 / core**2)
        hessian = np.block([[own, shared], [shared, own + np.diag(16 / r**2)]])
        return np.linalg.eigvals(hessian).real.min()

    return brentq(lowest, 0.3, 0.5, xtol=1e-13)
