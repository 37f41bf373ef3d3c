"""Noting SIGTERM and Ctrl-C, so that a job can stop where it is safe to."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_received: list[int] = []


@contextmanager
def deferred() -> Iterator[None]:
    """Within this block, the two signals do nothing but make `received` true."""
    handlers = {
        n: signal.signal(n, lambda n, _: _received.append(n))
        for n in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        _received.clear()


def received() -> bool:
    """Return whether this rank has had a signal. The other ranks may not have had theirs yet."""
    return bool(_received)
