"""The uncertainty that learned materials leave in results, and what would reduce it."""
