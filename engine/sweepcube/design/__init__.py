"""Distributions and designs. Any slice of a design's rows is made on demand."""
