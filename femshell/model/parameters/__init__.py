"""The named parameters, each declared once. They load for `--help`, so without NumPy or UFL."""
