"""Python functions, traced into the keys of a model file."""
