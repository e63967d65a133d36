"""Machine code: compiled once, cached on disk, and loaded on demand."""
