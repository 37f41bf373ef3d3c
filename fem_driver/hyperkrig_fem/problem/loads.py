"""Tractions, follower pressures and body forces, and the history that scales them."""

import numpy as np
import ufl
from dolfinx import fem

from hyperkrig_fem.case.schema import Case, LoadEntry
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.contributions import Contribution, TrialState
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.vectors import assembled


def load_factor(history: list[float], time: float) -> float:
    """Interpolate a history, whose entries are the load factors at the times 0, 1, 2, ...

    A history of one leg is extrapolated, since arc-length control may go beyond its ends.
    """
    if len(history) == 2:
        return history[1] * time
    return float(np.interp(time, range(len(history)), history))


class Loads(Contribution):
    """The external forces of a case. Only a pressure follows the surface, and so has a stiffness.

    Attributes:
        entities: The cells or facets on which each load acts.
        nodal: The sum of the loads at the last evaluation, (owned, dimension).
    """

    def __init__(self, case: Case, tagged: TaggedMesh, unknowns: Unknowns) -> None:
        self._entries, self._unknowns, self._time = case.forces, unknowns, 0.0
        self._factors = [fem.Constant(unknowns.mesh, 0.0) for _ in case.forces]
        self.entities, works, self._stiffnesses = [], [], []
        for load, factor in zip(case.forces, self._factors, strict=True):
            if load.kind == "body_force":
                kind, entities = "dx", tagged.cells(load.on, load.where)
            else:
                kind, entities = "ds", tagged.facets(load.on or 0, load.where)
            measure = unknowns.measure(kind, entities, 2 * case.degree + 1)
            works.append(factor * _virtual_work(load, unknowns) * unknowns.weight * measure)
            if load.kind == "pressure":
                self._stiffnesses.append(ufl.derivative(-works[-1], unknowns.u))
            self.entities.append(entities)
        self._forms, self.stiffness_forms = fem.form(works), fem.form(self._stiffnesses)
        self.nodal = np.zeros((unknowns.owned, unknowns.dimension))
        self._nodal_time: float | None = None

    def update(self, trial: TrialState) -> None:
        self._time = trial.time
        self._scale_to(trial.time)

    def add_residual(self, residual: Array) -> None:
        if self._stiffnesses or self._time != self._nodal_time:
            # A dead load changes only with time.
            self.nodal, self._nodal_time = self._assembled(), self._time
        self._unknowns.nodal(residual)[:] -= self.nodal

    def add_rate(self, rate: Array, motion: Array) -> None:
        self._scale_to(1)
        self._unknowns.nodal(rate)[:] -= self._assembled()
        self._scale_to(self._time)

    def transposed_forms(self) -> list[fem.Form]:
        return fem.form([ufl.adjoint(stiffness) for stiffness in self._stiffnesses])

    def _scale_to(self, time: float) -> None:
        for load, factor in zip(self._entries, self._factors, strict=True):
            factor.value = load_factor(load.history, time)

    def _assembled(self) -> Array:
        return self._unknowns.nodal(assembled(self._unknowns.V, self._forms))


def _virtual_work(load: LoadEntry, unknowns: Unknowns) -> ufl.core.expr.Expr:
    """Return a load's virtual work at load factor 1, for each unit of undeformed area or volume."""
    formulas, x = load.values.values(), ufl.SpatialCoordinate(unknowns.mesh)
    for formula in formulas:
        if formula.constant:
            formula.at(np.zeros(3))  # It refuses a value that is not finite.
    # Numbers go in as a constant, so that new values need no new compilation. It is a single one,
    # since UFL orders constants by their serial numbers as text, which would change the form's signature.
    given = np.array([number for formula in formulas for number in formula.numbers])
    constant = fem.Constant(unknowns.mesh, given)
    numbers = (constant[i] for i in range(len(given)))
    values = [formula.symbolic(x, numbers) for formula in formulas]
    if load.kind == "pressure":
        return -values[0] * ufl.dot(unknowns.cofactor_normal(), unknowns.v)
    return ufl.dot(ufl.as_vector(values), unknowns.v)
