"""The parametric prior, for a few lab tests: closed-form energy terms stand in where data are silent.

    ψ = Σ w_k term_k(y) + discrepancy(y),    w_k > 0

Prior
    `training.constants`: every number that states a belief.
    `energy_terms`, `shapes`: what a term and a material family are. `materials` lists them.
    `prior`: the log-normal prior on the weights w, scaled to the data.
    `discrepancy`: a Gaussian process for what the terms cannot give.
Likelihood
    `curves`: the data, averaged and grouped by specimen. `training.observations` has their errors.
    `likelihood`: the covariance of discrepancy and errors, and the search for their sizes θ.
Inference
    `weight_posterior`: the mode, marginal likelihood and samples of one family's weights.
    `model_averaging`: the probabilities of the families, and the mixture of their samples.
    `hyperparameters`: the alternation between ranking the families and fitting θ.
    `posterior`: the final mean and covariance factor, made stable. Start reading there.
    `new_specimen`: what the band adds to the posterior.

`Model.info` calls this prior "forms".
"""
