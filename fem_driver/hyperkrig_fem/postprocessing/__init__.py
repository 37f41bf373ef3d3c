"""What is computed from a converged state: its fields and its record."""
