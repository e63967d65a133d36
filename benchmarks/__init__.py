"""Benchmarks. docs/performance.md has the commands and their figures."""
