"""What is computed from a converged state: its fields, its record and the checks on it."""
