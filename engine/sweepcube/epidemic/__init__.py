"""R0, equilibria and stability for many runs at once, derived from the [epidemic] table."""
