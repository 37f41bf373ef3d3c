"""Default values for PETSc's options, which the user's own options override."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

type Settings = dict[str, str | float]
"""PETSc options, with no prefix and no leading dash."""


class Defaults:
    """Options that are put into PETSc's global database for a while."""

    def __init__(self) -> None:
        self._options, self._added = PETSc.Options(), list[str]()

    def add(self, settings: Mapping[str, str | float], prefix: str | None = None) -> None:
        """Set those options, under this prefix, that the database does not have yet."""
        for key, value in settings.items():
            if (name := (prefix or "") + key) not in self._options:
                self._options[name] = value
                self._added.append(name)

    def remove(self) -> None:
        """Take every added option out of the database again."""
        while self._added:
            del self._options[self._added.pop()]


@contextmanager
def temporary(settings: Settings, prefix: str | None, override: bool = False) -> Iterator[None]:
    """Put settings into PETSc's database for a block. The user's own win, unless `override` is set."""
    options, defaults = PETSc.Options(prefix), Defaults()
    hidden = {key: options[key] for key in settings if override and key in options}
    for key in hidden:
        del options[key]
    defaults.add(settings, prefix)
    try:
        yield
    finally:
        defaults.remove()
        for key, value in hidden.items():
            options[key] = value
            options.getString(key)  # Or PETSc would warn at exit that it was never used.


def configure(solver: PETSc.KSP | PETSc.PC, settings: Settings, set_up: bool = False) -> None:
    """Apply default settings and the user's options to a solver, and leave the database as it was.

    Pass `set_up` if the settings are for inner solvers, which read them only when they are created.
    """
    with temporary(settings, solver.getOptionsPrefix()):
        solver.setFromOptions()
        if set_up:
            solver.setUp()
