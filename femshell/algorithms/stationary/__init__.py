"""Stationary states, stable or not: their branches, bifurcations, saddles and paths."""
