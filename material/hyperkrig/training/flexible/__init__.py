"""The flexible prior: a Gaussian process for the energy, for data that fill the deformation space."""
