"""Models: their files, checked and resolved into systems of expressions."""
