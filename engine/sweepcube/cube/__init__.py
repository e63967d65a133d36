"""Result cubes: their schema, writing, opening and queries."""
