"""Studies: a model, what varies, and what is wanted."""
