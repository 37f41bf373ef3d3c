"""Splitting data into histories. A history is all that one specimen went through, in order."""

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import runs
from hyperkrig.mechanics.tensors import Indices


def histories(data: Data) -> list[Indices]:
    """Return the row numbers of each history. The rows of DMA tables belong to none."""
    found: list[Indices] = []
    labels = np.column_stack([data.name, data.mode, data.specimen])
    curves = np.isnan(data.frequency)
    for label in dict.fromkeys(map(tuple, labels[curves])):
        rows = np.flatnonzero((labels == label).all(axis=1) & curves)
        if np.isnan(data.time[rows]).any():
            found += [rows[own] for own in runs(data[rows])]
        else:
            found += np.split(rows, np.flatnonzero(np.diff(data.time[rows]) < 0) + 1)
    return found
