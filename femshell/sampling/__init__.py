"""A field between its vertices: at any point, and thinned for pictures."""
