"""What the user says of a file's curves."""

from collections.abc import Sequence
from dataclasses import dataclass

from hyperkrig.errors import InputError

type Size = float | str | Sequence[float | str]
"""An area or a length, with or without a unit; or one for each axis, as in (8, 10) or "8,10 mm"."""


@dataclass(frozen=True)
class ReadOptions:
    """The options for reading curves. The fields are arguments of `hyperkrig.read`."""

    mode: str | None = None
    axes: str | None = None
    measure: str | None = None
    area: Size | None = None
    length: Size | None = None
    prestretch: float | tuple[float, ...] | None = None


class AmbiguousColumn(InputError):
    """A column cannot be converted without a further option. Another column may serve instead."""
