"""Adaptive Radau collocation for Caputo equations. docs/collocation.md derives it."""
