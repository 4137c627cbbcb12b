"""The steps that turn sampled triangles into a smooth surface of size 1."""
