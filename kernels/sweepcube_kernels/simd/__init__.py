"""Vectors across runs: the lane type, arrays of lanes, and model code compiled for them."""
