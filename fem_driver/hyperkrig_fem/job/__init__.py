"""From a case to its converged load steps."""
