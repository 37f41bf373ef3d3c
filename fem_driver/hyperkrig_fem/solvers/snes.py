"""Refreshing materials in the callbacks of a SNES."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from petsc4py import PETSc

import numpy as np
from dolfinx.fem import petsc

import hyperkrig as hk
from hyperkrig_fem.material import verdict
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.errors import Inadmissible, SolveError

_REASONS = {
    code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.startswith("DIV")
}
_LINE_SEARCH_FAILED = PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH
_BACKING_OFF = ("bt", "secant", "l2")
"""The line searches that shorten a step whose residual is infinite."""


def reason_name(reason: int) -> str:
    return _REASONS.get(reason, str(reason))


@dataclass(frozen=True)
class _Callback:
    function: Callable[..., float | None]
    args: tuple[object, ...]
    kwargs: dict[str, object]

    def __call__(self, *first: object) -> float | None:
        return self.function(*first, *self.args, **self.kwargs)


class Hooks:
    """One set of wrappers for a SNES, however many materials it has. All is collective.

    The SNES owns it. It must not refer back, or PETSc's collective clean-up would be left to each
    rank's garbage collector.

    Attributes:
        strict: Whether divergence is an error.
        bare: Whether the script calls `SNES.solve` itself, so that only callbacks can speak.
    """

    def __init__(self) -> None:
        self.states: list[QuadratureState] = []
        self.strict, self.bare = True, False
        self._refusal, self._refused = "", False

    @classmethod
    def of(cls, snes: PETSc.SNES) -> "Hooks":
        if snes.getAttr("hyperkrig") is None:
            snes.setAttr("hyperkrig", cls())
        return snes.getAttr("hyperkrig")

    def install(self, snes: PETSc.SNES) -> None:
        """Wrap the callbacks, unless they are still the wrapped ones."""
        self._refusal = ""
        b, residual = snes.getFunction()
        A, P, jacobian = snes.getJacobian()
        if residual is None:
            raise hk.InputError("This SNES has no function yet. Attach after snes.setFunction.")
        if residual[0] != self._residual:
            snes.setFunction(self._residual, b, args=(_Callback(*residual),))
        if jacobian is not None and jacobian[0] != self._jacobian:
            snes.setJacobian(self._jacobian, A, P, args=(_Callback(*jacobian),))
        if (objective := snes.getObjective()) is not None and objective[0] != self._objective:
            snes.setObjective(self._objective, args=(_Callback(*objective),))

    def listen(self, snes: PETSc.SNES) -> None:
        """Check the solutions of a bare SNES."""
        if not self.bare:
            snes.setMonitor(self._monitor)
        self.bare = True
        snes.setErrorIfNotConverged(self.strict)

    def conclude(self, snes: PETSc.SNES) -> None:
        """After a solve, with the solution in the unknowns."""
        # After a failed line search, PETSc may call a step "small" by an earlier solve's norms.
        if self._refused and snes.getConvergedReason() > 0:
            snes.setConvergedReason(_LINE_SEARCH_FAILED)
        if snes.getConvergedReason() > 0:
            self._refresh()
            for state in self.states:
                verdict.check(state)
        elif self.strict:
            raise SolveError(
                f"Newton diverged after {snes.getIterationNumber()} iterations "
                f"({reason_name(snes.getConvergedReason())}). {self._advice(snes)}"
            )

    def _advice(self, snes: PETSc.SNES) -> str:
        if not self._refusal:
            return "Try a smaller load step."
        kind, other = line_search(snes), ""
        if kind not in _BACKING_OFF:
            other = ', or "snes_linesearch_type": "bt", which does'
        return (
            f"At a trial state: {self._refusal} The line search {kind!r} did not back off from it. "
            f"Try a smaller load step{other}."
        )

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, inner: _Callback) -> None:
        try:
            self._evaluate(x, inner, partial(inner, snes, x, b))
            self._refused = False
        except Inadmissible as error:
            self._refusal, self._refused = str(error), True
            b.set(np.inf)
            if self.bare and self.strict and line_search(snes) not in _BACKING_OFF:
                _unlock(x)
                raise SolveError(self._advice(snes)) from None

    def _objective(self, snes: PETSc.SNES, x: PETSc.Vec, inner: _Callback) -> float | None:
        try:
            return self._evaluate(x, inner, partial(inner, snes, x))
        except Inadmissible as error:
            self._refusal = str(error)
            return np.inf

    def _evaluate(
        self, x: PETSc.Vec, inner: _Callback, call: Callable[[], float | None]
    ) -> float | None:
        """Only the callback knows how x becomes the unknowns, with its constraints. So it runs
        once to set them and once more with the materials refreshed, unless it is DOLFINx's own."""
        if inner.function is petsc.assemble_residual and "u" in inner.kwargs:
            _take(x, inner.kwargs["u"])
        else:
            call()
        for state in self.states:
            state.update()
        return call()

    def _jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat, inner: _Callback
    ) -> None:
        inner(snes, x, A, P)
        if self._refresh():  # The last residual was not at x.
            inner(snes, x, A, P)

    def _refresh(self) -> bool:
        moved = [state for state in self.states if state.has_moved()]
        for state in moved:
            state.update()
        return bool(moved)

    def _monitor(self, snes: PETSc.SNES, iteration: int, _: float) -> None:
        if not iteration:
            self.install(snes)
        if snes.getConvergedReason() > 0:
            try:
                self.conclude(snes)
            except Exception:
                _unlock(snes.getSolution())
                raise


def has_own_callbacks(snes: PETSc.SNES) -> bool:
    """Whether the residual is any but DOLFINx's own, wrapped or not."""
    function, args, _ = snes.getFunction()[1]
    inner = args[0].function if args and isinstance(args[0], _Callback) else function
    return inner is not petsc.assemble_residual


def _take(x: PETSc.Vec, u: object) -> None:
    """Make the unknowns hold the solver's vector, which may be a line search's trial."""
    for vector in x.getNestSubVecs() if x.getType() == PETSc.Vec.Type.NEST else [x]:
        vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
    petsc.assign(x, u)


def line_search(snes: PETSc.SNES) -> str:
    if not hasattr(snes, "getLineSearch"):  # An older petsc4py.
        return PETSc.Options(snes.getOptionsPrefix()).getString("snes_linesearch_type", "bt")
    return snes.getLineSearch().getType() or "bt"


def _unlock(x: PETSc.Vec) -> None:
    """PETSc locks x around a callback, and an error would leave it locked for the next solve."""
    library, handle, locks = (
        ctypes.CDLL(PETSc.__file__),
        ctypes.c_void_p(x.handle),
        ctypes.c_int64(),
    )
    if hasattr(library, "VecLockGet") and not library.VecLockGet(handle, ctypes.byref(locks)):
        for _ in range(min(locks.value, 1)):
            library.VecLockReadPop(handle)
