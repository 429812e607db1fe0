"""Looking after a stored catalogue: verify, upgrade and merge."""
