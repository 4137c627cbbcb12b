"""What `solve --index`, `follow` and `barrier` share: a problem's systems, and their reports."""

from femshell.studies.stationary.solve import solve_stationary

__all__ = ["solve_stationary"]
