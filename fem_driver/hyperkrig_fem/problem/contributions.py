"""The interface that materials, loads, contact and constraints share.

A job solves R(x, t) = 0 for the unknowns x at the pseudo-time t. The residual R is a sum of
contributions. Newton's method, the stepping and the adjoint reach them through `Contribution`, so a
new kind of load or constraint needs a subclass and a place in `Structure.contributions`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from hyperkrig_fem.runtime.arrays import Array, Labels


@dataclass(frozen=True)
class TrialState:
    """The state at which the equations are about to be evaluated. It may never be committed."""

    u: Array
    """The displacements of the nodes that this rank owns, (owned, dimension)."""
    time: float
    stiffness: Array
    """The stiffness of each of those nodes, which turns a length into a force of the right size."""
    keep_active_set: bool = False
    """Whether nodes stay in contact even if they pull, so that R can be differenced across a state."""


@dataclass(frozen=True)
class Quantity:
    """A named result of a job that gets an error bar: a quantity of interest.

    It has `size` components. The adjoint needs each in the form Q = m · R + g(x): the work of the
    residual on a virtual motion m of supported nodes, plus a function of the unknowns.
    """

    kind: str
    """Its key in the summary, such as "reactions". Quantities of one kind have one unit."""
    name: str
    size: int
    value: Callable[[Array], Array]
    """Returns the components at the current state, given the nodal residual. Collective."""
    motion: Callable[[int], Array] | None = None
    """Returns m for one component, at this rank's nodes and ghosts."""
    gradient: Callable[[int], Array] | None = None
    """Returns dg/dx for one component."""


class Contribution:
    """One part of a job's equations. By default, every method does nothing.

    All methods are collective, and refer to the state of the last `update`. Vectors have the layout of
    `Unknowns`. A step's `change` is its change of pseudo-time, which only arc-length control makes.
    """

    stiffness_forms: Sequence[fem.Form] = ()
    """The bilinear forms that it adds to the displacement block of the tangent."""

    variables: Array = np.empty(0)
    """The part of the job's state that it holds beside the unknowns, such as Lagrange multipliers.
    `JobState` copies and restores it."""

    def update(self, trial: TrialState) -> None:
        """Bring the contribution to a trial state, or raise `Inadmissible`."""

    def add_residual(self, residual: Array) -> None:
        """Add its share of R: internal forces count as positive, and external ones as negative."""

    def violations(self) -> Array:
        """Return the errors, as forces, of conditions that have no equation in R."""
        return np.empty(0)

    def add_condensed(self, rhs: Array, lag: Array) -> None:
        """Add what eliminating its variables leaves in Newton's right-hand side.

        `lag` is the nodal motion by which the step will bring the supports into place.
        """

    def add_rate(self, rate: Array, motion: Array) -> None:
        """Add its share of ∂R/∂t for a history of one leg, where the supports move at `motion`."""

    def transposed_forms(self) -> Sequence[fem.Form]:
        """Return the transposes of `stiffness_forms`. By default they are taken to be symmetric."""
        return self.stiffness_forms

    def nodal_stiffness(self) -> tuple[Labels, Array] | None:
        """Return owned nodes, and the symmetric block that it adds to the tangent at each."""
        return None

    def complete_step(self, step: Array, change: float) -> None:
        """Correct a solved Newton step in place, and move its own variables with it."""

    def commit(self, u: Array, time: float) -> None:
        """Take a converged state as the one that later steps start from."""

    def internal_variables(self) -> list[Array]:
        """Return what only `commit` changes. It replaces these arrays, so a snapshot need not copy them."""
        return []

    def restore(self, internal_variables: list[Array], start: float, time: float) -> None:
        """Take back the variables that were committed at the pseudo-time `start`, for a state at `time`."""

    def quantities(self) -> list[Quantity]:
        """Return its named results."""
        return []
