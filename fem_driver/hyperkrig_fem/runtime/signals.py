"""Noting SIGTERM and Ctrl-C, so that a job can stop where it is safe to."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_received: list[int] = []
_deferred: set[int] = set()


@contextmanager
def deferred(*numbers: int, only_once: bool = False) -> Iterator[None]:
    """Within this block, these signals do nothing but make `received` true.

    With `only_once`, a second one raises `KeyboardInterrupt` at once. A signal that an outer block
    defers stays with that block. Outside the main thread, which alone gets signals, nothing changes.
    """

    def note(number: int, _frame: object) -> None:
        if only_once and _received:
            raise KeyboardInterrupt
        _received.append(number)

    main = threading.current_thread() is threading.main_thread()
    # A handler that was set from C shows as None, and could not be put back.
    own = [n for n in numbers if main and n not in _deferred and signal.getsignal(n) is not None]
    handlers = {number: signal.signal(number, note) for number in own}
    _deferred.update(own)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        _deferred.difference_update(own)
        if not _deferred:
            _received.clear()


def received() -> bool:
    """Return whether this rank has had a signal. The other ranks may not have had theirs yet."""
    return bool(_received)
