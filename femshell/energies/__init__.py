"""Energies in UFL, for the solvers and for your own DOLFINx scripts."""
