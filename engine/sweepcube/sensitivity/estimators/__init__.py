"""Estimators that take and return plain arrays, and know nothing of cubes."""
