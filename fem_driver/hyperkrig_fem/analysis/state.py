"""The state of a job: the one place where it is copied, restored, committed and serialised."""

import math
from dataclasses import dataclass

import numpy as np

from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array

_INTERNAL = "internal variables"


@dataclass(frozen=True)
class Increment:
    """A change of the unknowns and of the load factor, along the path of equilibrium."""

    x: Array
    load: float

    def __mul__(self, factor: float) -> "Increment":
        return Increment(factor * self.x, factor * self.load)


@dataclass(frozen=True)
class Snapshot:
    """A copy of a job's state. Later steps do not change it."""

    x: Array
    time: float
    variables: list[Array]
    """The `variables` of each contribution."""
    predictor: Increment | None
    start: float
    """The pseudo-time of the commit that it is a step from. A committed state has its own."""
    internal_variables: list[list[Array]]
    """Those of each contribution, as of that commit."""
    carried: dict[str, Array]
    control: dict[str, float]


@dataclass(frozen=True)
class SavedState:
    """A committed state in a form that does not depend on the partition of the mesh.

    Contact's multipliers are left out: Newton's method finds them again.
    """

    unknowns: Array
    """A row for each of this rank's cells, ghosts too: its unknowns, and then any predictor's."""
    load_change: float | None
    """That of the predictor. It is None if there is none."""
    arrays: dict[str, Array]
    """The materials' internal variables and the carried arrays, with a row for each owned cell."""
    control: dict[str, float]


class JobState:
    """All that changes as a job is solved. Every method is collective.

    That is the unknowns, the pseudo-time, each contribution's variables and what the stepping remembers.
    Newton's method moves the current state freely. Only `commit` makes it last, and a step that fails
    ends with `rollback`. The materials' stresses follow from the state, and are not part of it: they
    are those of the last evaluation.

    Attributes:
        time: The pseudo-time of the load history. Under arc-length control it is the load factor.
        predictor: The next step of arc-length control. In a job with memory, the unknowns' rate in
            pseudo-time and the length of the next step.
        carried: Named arrays that follow the history, each with a row for every cell that this rank
            owns. Set one just before a commit, and never write into it. A checkpoint keeps them, and gives
            them back as (cells, width). The state of rest has none.
        control: Named numbers that are kept likewise. They are the same on every rank.
        rest: The unloaded state.
        committed: The last converged state, from which the next step starts.
    """

    def __init__(self, structure: Structure) -> None:
        self._unknowns, self._contributions = structure.unknowns, structure.contributions
        self._memory, self.time, self._start = structure.memory, 0.0, 0.0
        self.carried: dict[str, Array] = {}
        self.control: dict[str, float] = {}
        self.predictor: Increment | None = None
        self.commit()
        self.rest = self.committed

    @property
    def x(self) -> Array:
        """A copy of the current vector of unknowns."""
        return self._unknowns.get()

    def move_to(self, x: Array, time: float) -> None:
        self._unknowns.set(x)
        self.time = time

    def snapshot(self) -> Snapshot:
        variables = [part.variables.copy() for part in self._contributions]
        internal = [part.internal_variables() for part in self._contributions]
        remembered = self._start, internal, dict(self.carried), dict(self.control)
        return Snapshot(self.x, self.time, variables, self.predictor, *remembered)

    def restore(self, snapshot: Snapshot) -> None:
        """Make a snapshot the current state, without committing it."""
        self.move_to(snapshot.x, snapshot.time)
        self.predictor, self._start = snapshot.predictor, snapshot.start
        self.carried, self.control = dict(snapshot.carried), dict(snapshot.control)
        for i, part in enumerate(self._contributions):
            part.variables[:] = snapshot.variables[i]
            part.restore(snapshot.internal_variables[i], snapshot.start, snapshot.time)

    def commit(self) -> None:
        """Accept the current state as the start of the next step."""
        u, self._start = self._unknowns.nodal(self.x), self.time
        for part in self._contributions:
            part.commit(u, self.time)
        self.committed = self.snapshot()

    def rollback(self) -> None:
        """Go back to the committed state."""
        self.restore(self.committed)

    def serialise(self) -> SavedState:
        """Return the committed state for a checkpoint."""
        state, predictor = self.committed, self.committed.predictor
        vectors = [state.x, predictor.x] if predictor else [state.x]
        values = np.hstack([self._unknowns.by_cell(vector) for vector in vectors])
        arrays = {k: a.reshape(len(a), math.prod(a.shape[1:])) for k, a in state.carried.items()}
        if self._memory:
            internal = state.internal_variables[self._contributions.index(self._memory)]
            arrays[_INTERNAL] = self._memory.by_cell(internal)
        return SavedState(values, predictor.load if predictor else None, arrays, state.control)

    def deserialise(self, saved: SavedState, time: float) -> None:
        """Take what `serialise` gave as the committed state."""
        values, self.carried, self.control = saved.unknowns, dict(saved.arrays), dict(saved.control)
        if saved.load_change is not None:
            values, ahead = np.hsplit(values, 2)
            self.predictor = Increment(self._unknowns.from_cells(ahead), saved.load_change)
        if self._memory:
            self._memory.restore(self._memory.from_cells(self.carried.pop(_INTERNAL)), time, time)
        self.move_to(self._unknowns.from_cells(values), time)
        self.commit()
