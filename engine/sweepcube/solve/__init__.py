"""From rows of parameters to outputs, on the compiled kernels."""
