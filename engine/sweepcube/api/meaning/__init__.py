"""Warnings about meaning: results whose arithmetic is right, but which answer another question."""
