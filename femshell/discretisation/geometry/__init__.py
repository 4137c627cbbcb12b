"""How the cells' geometry enters an integral: fixed, or as a graph over a reference shape."""
