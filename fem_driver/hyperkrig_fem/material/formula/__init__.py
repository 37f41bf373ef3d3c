"""`formula`: a model's strain energy as a plain UFL expression, with no quadrature state."""
