"""Sensitivity indices, epidemic analysis and fitting."""
