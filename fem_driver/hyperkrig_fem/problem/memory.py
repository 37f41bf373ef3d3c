"""The materials with memory as a part of a job: their time step, and their internal variables."""

from functools import cached_property

import numpy as np
import ufl

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.material.kinematics import compile_at
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.problem.contributions import Contribution, TrialState
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.cells import owned_cells
from hyperkrig_fem.runtime.collective import together


class InternalVariables(Contribution):
    """Tells each material with memory how long its step is, and commits its internal variables.

    It adds nothing to the equations, and must be updated before `InternalForces`. It is false if no
    material has memory.

    Attributes:
        regions: Those with memory, by their index.
    """

    def __init__(self, case: Case, unknowns: Unknowns, regions: list[Region]) -> None:
        self._case, self._unknowns, self._start = case, unknowns, 0.0
        self._cell_count = len(owned_cells(unknowns.mesh))
        self.regions = {i: r for i, r in enumerate(regions) if r.material.model.has_memory}
        if self.regions and case.control != "load":
            raise hk.InputError(
                f"{regions[min(self.regions)].choice.entry.where} has memory, and arc-length control "
                "has no time and may turn back. Use load control, best with a prescribed displacement; "
                "or give it the elastic model.relaxed()."
            )

    def __bool__(self) -> bool:
        return bool(self.regions)

    @property
    def shortest_time(self) -> float:
        """The shortest relaxation time of any material. It is infinite if none is viscoelastic."""
        times = (r.material.model.relaxation_times for r in self.regions.values())
        return float(min((own.min(initial=np.inf) for own in times), default=np.inf))

    def update(self, trial: TrialState) -> None:
        self._step_to(trial.time)

    def commit(self, u: Array, time: float) -> None:
        if not self.regions:
            return
        if time != self._start:  # Otherwise they already belong to this state.
            self._step_to(time)
            with together(self._unknowns.mesh.comm):
                for region in self.regions.values():
                    region.points.commit()
        self._start = time
        self._step_to(time)

    def internal_variables(self) -> list[Array]:
        return [region.points.internal for region in self.regions.values()]

    def restore(self, internal_variables: list[Array], start: float, time: float) -> None:
        for region, internal in zip(self.regions.values(), internal_variables, strict=True):
            region.points.internal = internal
        self._start = start
        self._step_to(time)

    def by_cell(self, internal_variables: list[Array]) -> Array:
        """Return the regions' variables as a row for each owned cell, padded with zeros to the longest."""
        rows = np.zeros((self._cell_count, max(map(_row_length, internal_variables), default=0)))
        for region, own in zip(self.regions.values(), internal_variables, strict=True):
            rows[region.points.cells, : _row_length(own)] = own.reshape(-1, _row_length(own))
        return rows

    def from_cells(self, rows: Array) -> list[Array]:
        """Return each region's variables from the rows of `by_cell`."""
        return [
            rows[p.cells, : _row_length(p.internal)].reshape(p.internal.shape)
            for p in (region.points for region in self.regions.values())
        ]

    def dissipated_energy(self) -> float:
        """Return the energy that the whole body has dissipated, up to the committed state. Collective."""
        total = 0.0
        for region, volumes in zip(self.regions.values(), self._volumes, strict=True):
            model = region.material.model
            own = region.points.internal[..., : model.initial_state().size]
            total += float(np.vdot(volumes, model.dissipated_energy(own)))
        return self._unknowns.mesh.comm.allreduce(total)

    @cached_property
    def _volumes(self) -> list[Array]:
        """The undeformed volume that each point of each region stands for, (cells, points)."""
        mesh = self._unknowns.mesh
        density = abs(ufl.JacobianDeterminant(mesh)) * self._unknowns.weight

        def volumes(points: QuadraturePoints) -> Array:
            found = compile_at(density, mesh, points.reference, "The volume")
            shape = len(points.cells), len(points.weights)
            return found.eval(mesh, points.cells).reshape(shape) * points.weights

        return [volumes(region.points) for region in self.regions.values()]

    def _step_to(self, time: float) -> None:
        for region in self.regions.values():
            region.points.dt = self._case.duration(self._start, time)


def _row_length(internal: Array) -> int:
    return internal.shape[1] * internal.shape[2]
