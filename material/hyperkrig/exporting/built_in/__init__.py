"""The laws that other solvers have built in, and how one is fitted to a material for a card."""
