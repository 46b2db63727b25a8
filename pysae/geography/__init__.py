"""Neighbour graphs and polygons, by label. Knows nothing of models."""
