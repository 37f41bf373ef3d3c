"""The material families of the parametric prior: their energy terms, and the priors on those."""
