"""`formula`: a model's strain energy as a UFL expression, with no quadrature state."""
