"""Scoring a model on the tests that were held out of its training."""

import warnings
from typing import NamedTuple

import numpy as np

import textbook


class Scores(NamedTuple):
    error: float
    coverage: float
    """The share of the measured stresses within the 95 % band."""
    ratio: float
    """The median of the standard deviation over the error."""
    interval: float
    """The interval score of that band (Gneiting & Raftery 2007), relative to the stress. It is least for
    a band that is honest, and narrow."""


def trained(sample):
    with warnings.catch_warnings(action="ignore"):
        return sample.train()


def predicted(method, curves):
    return np.concatenate([curve.predicted(method) for curve in curves])


def scores(mean, spread, measured):
    relative = np.linalg.norm(mean - measured) / np.linalg.norm(measured)
    size = np.hypot(measured, 0.2 * np.sqrt(np.mean(measured**2)))
    error, spread, size = (x[measured != 0] for x in (np.abs(mean - measured), spread, size))
    interval = np.mean((3.92 * spread + 40 * np.maximum(error - 1.96 * spread, 0)) / size)
    return Scores(relative, np.mean(error <= 1.96 * spread), np.median(spread / error), interval)


def held_out(sample):
    """Train on a sample's measured curves, and return the `Scores` on its others."""
    model, curves = trained(sample), sample.held_out
    measured = np.concatenate([curve.stress for curve in curves])
    return scores(predicted(model.curve, curves), predicted(model.curve_std, curves), measured)


def of_law(energy, sample, curves=None):
    """Fit a textbook law to a sample's measured curves, and return its error on these, or on the others."""
    curves, p = curves or sample.held_out, textbook.fit(energy, sample.measured)
    return textbook.error(textbook.nominal(energy, p, curves), curves)
