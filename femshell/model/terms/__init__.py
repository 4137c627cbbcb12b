"""The built-in terms of the energy, one in each file."""
