"""A way of filling FFCx's cache that needs no lock.

FFCx locks a form by creating its C file, and everyone else waits for a mark that it is compiled. After a
kill that mark never comes, and after ten seconds each waiting job fails, as it does if compiling just takes
longer. Here each process compiles in a folder of its own, and renames that when it is complete. Jobs that
want the same form at once both compile it. FFCx has no option for this, so three functions are replaced.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

from ffcx.codegeneration import jit

_ffcx_compile, _ffcx_load = jit._compile_objects, jit._load_objects


@cache
def compile_without_locks() -> None:
    """Make FFCx fill its cache in this way from now on."""
    jit.get_cached_module, jit._compile_objects, jit._load_objects = _find, _compile, _load


def _folder(cache_dir: Path, module: str) -> Path:
    """Return the folder that holds a module once it is complete, whether we compiled it or plain FFCx did."""
    return cache_dir if (cache_dir / f"{module}.c.cached").exists() else cache_dir / f"{module}.d"


def _load(cache_dir: Path, module: str, names: Sequence[str]) -> tuple[list[object], ModuleType]:
    objects, loaded = _imported(_folder(cache_dir, module), module, tuple(names))
    return list(objects), loaded


@cache
def _imported(folder: Path, module: str, names: tuple[str, ...]) -> tuple[list[object], ModuleType]:
    """Import a module once. CFFI never frees one, so each further import would leak."""
    return _ffcx_load(folder, module, names)


def _find(
    module: str, names: Sequence[str], cache_dir: Path, _timeout: int
) -> tuple[list[object], ModuleType] | tuple[None, None]:
    return _load(cache_dir, module, names) if _folder(cache_dir, module).exists() else (None, None)


def _compile(
    declarations: str,
    sources: Sequence[object],
    names: Sequence[str],
    module: str,
    options: dict[str, object],
    cache_dir: Path,
    *args: object,
    **kwargs: object,
) -> str:
    cache_dir.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix="draft-", dir=cache_dir, ignore_cleanup_errors=True) as private:
        draft = Path(private, module)  # Unlike its parent, it gets the user's usual permissions.
        code = _ffcx_compile(declarations, sources, names, module, options, draft, *args, **kwargs)
        try:
            draft.rename(cache_dir / f"{module}.d")
        except OSError:
            if not _folder(cache_dir, module).exists():  # Otherwise another job was quicker.
                raise
    return code
