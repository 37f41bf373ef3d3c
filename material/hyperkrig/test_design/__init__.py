"""Which measurement would narrow the band of some results."""
