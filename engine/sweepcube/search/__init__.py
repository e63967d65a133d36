"""Searches for the best point of a box, for objectives that are computed in batches."""
