"""`follow`: branches of stationary states, with their folds, bifurcations and crossings."""
