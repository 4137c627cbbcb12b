"""Descents, and the linear solvers under them."""
