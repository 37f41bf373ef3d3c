"""Compiling with Numba, with the machine code cached on disk.

`hyperkrig` has a like decorator for its own kernels, which is not among its public names.
"""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType

from numba.core.dispatcher import Dispatcher


@cache
def _sources(folder: Path) -> int:
    """Return a checksum of the modules that a kernel in this folder may use: its folder's and this one's."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return zlib.crc32(b"".join(path.read_bytes() for path in files))


def cached(
    decorator: Callable[..., Callable[[object], Dispatcher]], *signature: object, **options: object
) -> Callable[[Callable[..., object]], Dispatcher]:
    """Return a Numba decorator, such as `njit` or `cfunc`, that caches on disk if any folder is writable."""

    def compile(function: Callable[..., object]) -> Dispatcher:
        assert isinstance(function, FunctionType)
        # Numba checks only the function's own file for changes, so the checksum goes into the name.
        function.__qualname__ += f"_{_sources(Path(function.__code__.co_filename).parent):08x}"
        try:
            return decorator(*signature, cache=True, error_model="numpy", **options)(function)
        except RuntimeError:
            return decorator(*signature, error_model="numpy", **options)(function)

    return compile
