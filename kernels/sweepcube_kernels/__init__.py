"""The numerical kernels of sweepcube: arrays in, arrays out. Not a public interface."""
