"""Preparing measured curves for training.

`pipeline` removes the artefacts that `detectors` finds. `volume` makes the lateral stretches
consistent with the declared compressibility.
"""
