"""Sensitivity indices of cubes: labelled wrappers around the plain estimators."""
