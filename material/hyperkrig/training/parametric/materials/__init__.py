"""The material families of the parametric prior: their energy terms, and the priors on those.

The numbers here are the prior. A term is written EnergyTerm(name, parts, share, spread,
of_stiffest), and a family MaterialFamily(name, prior probability, terms); `energy_terms` explains
them. So a share of 0.03 with a spread of 2.0 says that the term gives about 3 % of the stress where
it is largest, give or take a factor of e². The order of the terms and families fixes the samples
that are drawn, and the families' names appear in `info["forms"]`.
"""
