"""Phase diagrams: the kind of the ground state over two parameters."""
