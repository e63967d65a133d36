"""Integrators for ordinary differential equations."""
