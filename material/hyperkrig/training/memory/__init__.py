"""Training a material with memory, from tests with time or with cycles.

Two fits alternate. One finds the memory, while it lets the equilibrium energy move. The other is the
ordinary training for a few tests, on the equilibrium stresses that the first one leaves.

    thinning.py      fewer rows that follow the same history
    observations.py  the tests as gauges along paths, with their weights
    prior.py         the relaxation times, and the prior on the memory's parameters
    fit.py           the most probable memory by Gauss–Newton, and samples around it
    selection.py     which kinds of memory the data demand
    posterior.py     the final model, with its uncertainty
    train.py         the alternation. Start reading there
"""
