"""Models in other forms, SBML and Python functions, turned into the keys of a model file."""
