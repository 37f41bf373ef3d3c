"""Progress bars for long work."""

from collections.abc import Iterable

from tqdm import tqdm


def track[T](items: Iterable[T], label: str, show: bool) -> Iterable[T]:
    """Iterate under a bar on standard error, which appears once the work has taken half a second."""
    return tqdm(items, desc=label, disable=not show, delay=0.5, mininterval=0.5)
