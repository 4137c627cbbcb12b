"""What a shell is: graphs, ellipsoids, tori and sampled surfaces, and their meshes."""
