"""Minimizing a function of some parameters within bounds. It knows nothing of models or data."""
