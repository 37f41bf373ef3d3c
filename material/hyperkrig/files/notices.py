"""Warnings about what a reader assumed or left out."""

import warnings
from collections.abc import Sequence
from pathlib import Path


def warn(label: str, text: str) -> None:
    """Warn about the file or curve called `label`, at the line of the user's script that reads it."""
    warnings.warn(f"{label}: {text}", skip_file_prefixes=(str(Path(__file__).parent),))


def mention_incomplete(rows: Sequence[int], label: str) -> None:
    """Warn that the rows with these numbers were left out for lack of a reading, if there are any."""
    if rows:
        listed = ", ".join(map(str, rows[:5])) + (f" and {len(rows) - 5} more" if rows[5:] else "")
        warn(label, f"left out row{'s' * (len(rows) > 1)} {listed}, where a reading is missing.")
