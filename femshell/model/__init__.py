"""What is to be solved: unknowns, terms, constraints, dissipation and parameters."""
