"""Training on a few tests: stable closed forms carry the material where the data are silent."""
