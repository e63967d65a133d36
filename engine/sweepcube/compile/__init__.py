"""From expressions to tapes to machine code, which is cached on disk."""
