"""Active learning: querying an expensive source of stresses only where the model needs them."""
