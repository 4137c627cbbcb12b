"""The energy as a function of the defects' positions."""
