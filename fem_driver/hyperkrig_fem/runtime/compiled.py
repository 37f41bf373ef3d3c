"""Compiling with Numba, with the machine code cached on disk.

`hyperkrig` has a like decorator for its own kernels, which is not among its public names.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType

import numba
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.typing import Signature


@cache
def _sources(folder: Path) -> int:
    """Return a checksum of the modules that a kernel in this folder may use: its folder's and this one's."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return zlib.crc32(b"".join(path.read_bytes() for path in files))


class _CheckedFiles(IndexDataCacheFile):
    """Numba's cache files, where each piece of machine code carries the key that it was compiled for.

    Numba numbers the data files, and updates their index without a lock. Two jobs that share a cold cache
    may give different kernels one number, and a later job would run the wrong one. Here that is a miss,
    as is a damaged file. A full disk only leaves the code unsaved.
    """

    def save(self, key: object, data: object) -> None:
        with suppress(OSError):
            super().save(key, ((self._version, self._source_stamp, key), data))

    def load(self, key: object) -> object:
        with suppress(Exception):  # A miss, or whatever a damaged file raises.
            label, data = super().load(key)
            if label == (self._version, self._source_stamp, key):
                return data
        return None

    def _load_index(self) -> dict[object, str]:
        with suppress(Exception):
            return super()._load_index()
        return {}


class _CheckedCache(FunctionCache):
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        """Load machine code without setting up the whole compiler, which is slow."""
        context.refresh = lambda: rtsys.initialize(context)
        try:
            return super().load_overload(signature, context)
        finally:
            del context.refresh


def _with_cache[T: (Dispatcher, CFunc)](
    function: Callable[..., object], wrap: Callable[[FunctionType], T]
) -> T:
    """Wrap a function for Numba, and give it a cache on disk if any folder is writable."""
    assert isinstance(function, FunctionType)
    # Numba checks only the function's own file for changes, so the checksum goes into the name.
    function.__qualname__ += f"_{_sources(Path(function.__code__.co_filename).parent):08x}"
    compiled = wrap(function)
    with suppress(RuntimeError):
        compiled._cache = _CheckedCache(function)  # noqa: SLF001 (Numba has no public way to set it)
    return compiled


def cached_njit(function: Callable[..., object]) -> Dispatcher:
    """Do what `numba.njit` does, with the machine code cached."""
    return _with_cache(function, numba.njit(error_model="numpy"))


def cached_cfunc(
    signature: Signature, **options: object
) -> Callable[[Callable[..., object]], CFunc]:
    """Do what `numba.cfunc` does, with the machine code cached."""
    types, options = (signature.args, signature.return_type), options | {"error_model": "numpy"}

    def compile(function: Callable[..., object]) -> CFunc:
        compiled = _with_cache(function, lambda f: CFunc(f, types, locals={}, options=options))
        compiled.compile()
        return compiled

    return compile
