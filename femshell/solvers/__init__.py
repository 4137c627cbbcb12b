"""Minimisers of the energies. Only this package knows PETSc."""
