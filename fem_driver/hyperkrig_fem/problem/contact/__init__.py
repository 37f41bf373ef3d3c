"""Contact of the body with rigid obstacles."""
