"""The finite-core model, on surfaces of any topology."""

from femshell.studies.finite.solve import solve_finite

__all__ = ["solve_finite"]
