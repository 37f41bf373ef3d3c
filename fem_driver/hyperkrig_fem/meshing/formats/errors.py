"""Turning whatever goes wrong in reading a file into bad input that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import hyperkrig as hk


@contextmanager
def errors_of(path: Path) -> Iterator[None]:
    """Put a file's name before the errors in reading it, and make all that its contents cause bad input."""
    try:
        with np.errstate(all="ignore"):  # A damaged number may overflow before it is refused.
            yield
    except hk.InputError as error:
        raise hk.InputError(f"{path}: {error}") from None
    except OverflowError:
        raise hk.InputError(f"{path}: it has a label or a count that is too large.") from None
    except (OSError, MemoryError):
        raise  # `together` explains these.
    except Exception as error:  # No reader foresees every way in which a file can be wrong.
        raise hk.InputError(
            f"{path}: it is damaged, or laid out in a way that is not read "
            f"({type(error).__name__}: {error})."
        ) from None
