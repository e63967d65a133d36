"""How accurate a solution is, and the step that makes it accurate enough."""
