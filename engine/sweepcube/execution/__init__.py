"""Sweeps: chunks of a design, scheduled with Dask and gathered into a cube."""
