"""Models: expressions, model files, and the code generated from them."""
