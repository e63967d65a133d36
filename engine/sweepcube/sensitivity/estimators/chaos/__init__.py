"""A sparse polynomial chaos expansion as a control variate. docs/chaos.md derives the method."""
