"""One synthetic curve, and ways to write it to a file."""

from pathlib import Path

import numpy as np

AREA, LENGTH = 12, 20
SIZES = {"area": AREA, "length": LENGTH}


def nominal(stretch):
    """Return the uniaxial nominal stress of a neo-Hookean rubber."""
    return 0.4 * (stretch - stretch**-2.0)


X = np.linspace(1, 2, 11)
P = nominal(X)
TRAVEL, FORCE = LENGTH * (X - 1), AREA * P
SQUEEZED = np.linspace(1, 0.6, 11)


def table(titles, *columns, end="", delimiter=","):
    """Return the text of these columns, under the lines `titles` and above the lines `end`."""
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([*titles.splitlines(), *rows, *end.splitlines()]) + "\n"


def saved(contents, name="a.csv"):
    """Write text or bytes to a file in the working folder, and return its name."""
    Path(name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return name


def with_cell(column, row, cell):
    """Return a column with one of its cells replaced."""
    return [cell if k == row else value for k, value in enumerate(column)]


def assert_curve(data, stretch=X, stress=None, axis=0):
    """Assert that data hold these stretches along an axis, and this stress or the rubber's."""
    expected = nominal(stretch) if stress is None else stress
    np.testing.assert_allclose(data.F[:, axis, axis], stretch, rtol=1e-9)
    np.testing.assert_allclose(data.stress[:, axis, axis], expected, rtol=1e-8, atol=1e-12)
