"""Flat sheets that are given by their outlines."""
