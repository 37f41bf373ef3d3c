"""How kernels are compiled, cached and spread over threads."""

import os
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numba
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.typing import Signature
from numba.extending import register_jitable

# Numba checks only a function's own file for changes, but kernels call across files.
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.rglob("*.py"))))
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PALS_LOCAL_SIZE", "SLURM_STEP_NUM_TASKS")
"""The environment variables in which MPI launchers give the number of ranks."""
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


class _LabelledFiles(IndexDataCacheFile):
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


class _Cache(FunctionCache):
    """Numba's disk cache, without its set-up of the whole compiler, which takes a third of start-up."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _LabelledFiles

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        context.refresh = lambda: rtsys.initialize(context)
        try:
            return super().load_overload(signature, context)
        finally:
            del context.refresh


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile at the first call, and keep the machine code on disk if any cache is writable.

    Multiply-adds are fused, but nothing is reordered and NaN stays NaN. So a point's result does
    not depend on its place in a batch, and ranks agree.
    """
    function.__qualname__ += f"_{_SOURCES:08x}"
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)  # noqa: SLF001 (Numba has no public way to set it)
    return compiled


def stage[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile a part of a kernel, to be inlined. It counts no references, so may not allocate."""
    return numba.njit(
        _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
    )(function)


def shared[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels inline a function as they do a `stage`, while Python still runs it as it is written."""
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


def thread_count() -> int:
    """Return the number of threads that the environment asks for, or else 1 under MPI and all in serial."""
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (asked := os.environ.get(name, "")).isdecimal():
            return max(int(asked), 1)
    sizes = [os.environ[name] for name in _LAUNCHER_SIZES if name in os.environ]
    if any(size != "1" for size in sizes) or (not sizes and "PMIX_RANK" in os.environ):
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(work: Callable[..., None], count: int, *arguments: object, grain: int = 4096) -> None:
    """Call `work(start, stop, *arguments)` over range(count), at least `grain` to a thread."""
    threads = min(thread_count(), count // grain)
    if threads <= 1:
        work(0, count, *arguments)
        return
    cuts = [count * i // threads for i in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda i: work(cuts[i], cuts[i + 1], *arguments), range(threads)))
