"""Preparing measured curves for training.

Something is removed from a curve only if neither its noise nor a plausible material explains it.
A case that could be either is left as it is, with a note. See docs/cleaning.md.

`pipeline` gives the order of the steps. Each has its module, and works on a `run.Run`. `volume`
makes the lateral stretches consistent with the declared compressibility. `memory` keeps whole histories.
"""
