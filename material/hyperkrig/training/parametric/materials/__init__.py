"""The material families of the parametric prior, and the mechanisms that each has.

The numbers here only space the shapes of a mechanism's terms, as the knots of a spline would. What
the prior believes about their weights is in `constants`.
"""
