"""The sensitivities of a job with a history, by direct differentiation with finite differences.

Each learned model has a few main directions of uncertainty. For each of them the job carries a
neighbour: the same part, with that model moved slightly, and with internal variables of its own. The
neighbours take every step that the job accepts, starting from its solution and using its tangent. The
changes of their results are the sensitivities.

They are compared with a further neighbour whose models are not moved, and not with the job itself. So
Newton's tolerance, which may be larger than the changes, does not enter.
"""

import math
from dataclasses import replace

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.state import Snapshot
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import on_root
from hyperkrig_fem.runtime.resources import available_memory
from hyperkrig_fem.uncertainty.nearby import solve_nearby
from hyperkrig_fem.uncertainty.propagation import learned_models, sample_response

_SIZE = 1e-3
"""How many standard deviations a model is moved by."""
_COPIES = 3
"""How often the neighbours' internal variables are in memory while a checkpoint is written."""
_KEY = "error bars"
"""How the names of this module's entries in the job's state begin."""


class ForwardSensitivities:
    """Follows each direction of uncertainty through a job's history. Every method is collective.

    The neighbours' internal variables are carried in the job's state, and so in its checkpoint.

    Attributes:
        matrix: The change of each component of `Quantities` for one standard deviation along each
            direction, at the last step. It is None if that step has none.
        failure: Why the directions are no longer followed, or "".
    """

    def __init__(self, newton: Newton, quantities: Quantities) -> None:
        self._newton, self._quantities = newton, quantities
        self._structure, self._state = newton.structure, newton.state
        self._own = [region.material.model for region in self._structure.regions]
        self._index = self._structure.contributions.index(self._structure.memory)
        # One rank finds them, since another might round its way to other directions.
        self._directions, self._signature = on_root(newton.structure.comm, self._find_directions)
        self.matrix: Array | None = None
        self.failure = ""

    def start(self) -> list[str]:
        """Check that the directions can be followed from the committed state. Return lines for the log."""
        state, comm, count = self._state, self._structure.comm, len(self._directions)
        if not count:
            return []
        size = comm.allreduce(self._internal(state.committed).nbytes) * (1 + count / 2)
        if state.time and not abs(state.control.get(_KEY, math.inf) - self._signature) < 1e-4:
            self.failure = (
                "There are no error bars from here on: they follow the whole history, and the checkpoint "
                "does not hold what they need. Run without --restart, or set draws = 100 under [output]."
            )
        elif not state.time and _COPIES * size > available_memory(comm):
            self.failure = (
                f"There are no error bars: following {count} directions of uncertainty through the "
                f"history needs {_COPIES * size / 1e9:.3g} GB, which is not free. Use more nodes, or "
                "set draws = 100 under [output]."
            )
        if self.failure:
            return [f"warning: {self.failure}"]
        return [
            f"  Error bars: {count} direction(s) of uncertainty follow the history, with {size / 1e6:,.1f} "
            "MB of internal variables. error_bars = false under [output] saves that and their time."
        ]

    def follow(self) -> None:
        """Take the neighbours through the step just solved, before the job commits it."""
        state, newton = self._state, self._newton
        self.matrix, kept = None, dict[str, Array]()
        if not self._directions:
            self.matrix = np.zeros((self._quantities.size, 0))
        elif not self.failure:
            start, end = state.committed, state.snapshot()
            try:
                kept = self._step_neighbours(end)
            finally:
                self._use(self._own)
                state.restore(start)
                state.commit()
                state.restore(end)
            newton.equations.evaluate(end.x, end.time)
        forget_directions(newton)
        if kept:
            state.carried |= kept
            state.control[_KEY] = self._signature

    def _step_neighbours(self, end: Snapshot) -> dict[str, Array]:
        """Set `matrix`, and return the neighbours' new internal variables. Return none if one fails."""
        old = end.carried[_KEY] if end.start else self._internal(end)
        if not self._solve(self._own, end, old, None):
            return {}
        values, residual = self._quantities.values(), self._newton.equations.unbalanced
        centre, new = self._state.snapshot(), self._advanced()
        kept, changes = {_KEY: new}, []
        for number, models in enumerate(self._directions, start=1):
            name = f"{_KEY} {number}"
            own = old + _unpacked(end.carried[name], old.shape[1]) if end.start else old
            if not self._solve(models, centre, own, residual):
                return {}
            changes.append((self._quantities.values() - values) / _SIZE)
            kept[name] = _packed(self._advanced() - new)
        self.matrix = np.transpose(changes)
        return kept

    def _solve(
        self, models: list[hk.Material], guess: Snapshot, internal: Array, reference: Array | None
    ) -> bool:
        """Solve the step for one neighbour, which starts it with these internal variables."""
        variables = list(guess.internal_variables)
        variables[self._index] = self._structure.memory.from_cells(internal)
        self._state.restore(replace(guess, internal_variables=variables))
        self._use(models)
        if not solve_nearby(self._newton, reference):
            self.failure = (
                f"There are no error bars from time {self._structure.case.real_time(guess.time):.6g} on: "
                "a slightly different material finds no equilibrium near the job's, as at a snap or "
                "a limit load. Set draws = 100 under [output]."
            )
        return not self.failure

    def _advanced(self) -> Array:
        """End a neighbour's step, and return its internal variables."""
        self._state.commit()
        return self._internal(self._state.committed)

    def _internal(self, snapshot: Snapshot) -> Array:
        """Return the internal variables of a state, with a row for each owned cell."""
        return self._structure.memory.by_cell(snapshot.internal_variables[self._index])

    def _use(self, models: list[hk.Material]) -> None:
        for region, model in zip(self._structure.regions, models, strict=True):
            region.material.model = model

    def _find_directions(self) -> tuple[list[list[hk.Material]], float]:
        """Return the regions' models for each direction, and a number by which a restart knows them."""
        directions, changes = [], [np.empty(0)]
        for model, regions in learned_models(self._own):
            for moved in model.perturbations(_SIZE):
                directions.append([moved if i in regions else m for i, m in enumerate(self._own)])
                changes.append(sample_response(moved) - sample_response(model))
        change = np.concatenate(changes)
        signature = change @ np.cos(np.arange(len(change))) / (np.linalg.norm(change) or 1)
        return directions, float(signature)


def forget_directions(newton: Newton) -> None:
    """Take the neighbours out of the current state, so that no checkpoint has those of an earlier step."""
    state = newton.state
    state.carried = {key: rows for key, rows in state.carried.items() if not key.startswith(_KEY)}
    state.control.pop(_KEY, None)


def _packed(differences: Array) -> Array:
    """Return rows in single precision, which is enough for a difference, with two in each double."""
    rows = np.zeros((len(differences), (differences.shape[1] + 1) // 2))
    rows.view(np.float32)[:, : differences.shape[1]] = differences
    return rows


def _unpacked(rows: Array, width: int) -> Array:
    return np.ascontiguousarray(rows).view(np.float32)[:, :width].astype(float)
