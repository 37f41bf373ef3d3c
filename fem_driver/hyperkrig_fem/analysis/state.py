"""The state of a job: the one place where it is copied, restored, committed and serialised."""

from dataclasses import dataclass

import numpy as np

from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array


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


class JobState:
    """All that changes as a job is solved. Every method is collective.

    That is the unknowns, the pseudo-time, each contribution's variables and the arc-length predictor.
    Newton's method moves the current state freely. Only `commit` makes it last, and a step that fails
    ends with `rollback`. The materials' stresses follow from the state, and are not part of it: they
    are those of the last evaluation.

    Attributes:
        time: The pseudo-time of the load history. Under arc-length control it is the load factor.
        predictor: The next step that arc-length control will try.
        rest: The unloaded state.
        committed: The last converged state, from which the next step starts.
    """

    def __init__(self, structure: Structure) -> None:
        self._unknowns, self._contributions = structure.unknowns, structure.contributions
        self.time = 0.0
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
        return Snapshot(self.x, self.time, variables, self.predictor)

    def restore(self, snapshot: Snapshot) -> None:
        """Make a snapshot the current state, without committing it."""
        self.move_to(snapshot.x, snapshot.time)
        self.predictor = snapshot.predictor
        for part, variables in zip(self._contributions, snapshot.variables, strict=True):
            part.variables[:] = variables

    def commit(self) -> None:
        """Accept the current state as the start of the next step."""
        self.committed = self.snapshot()
        for part in self._contributions:
            part.commit(self._unknowns.nodal(self.committed.x), self.time)

    def rollback(self) -> None:
        """Go back to the committed state."""
        self.restore(self.committed)

    def serialise(self) -> tuple[Array, float]:
        """Return the committed state in a form that does not depend on the partition of the mesh.

        That is a row for each of this rank's cells, with its unknowns and then the predictor's; and the
        predictor's change of load. Contact's multipliers are left out: Newton's method finds them again.
        """
        x, predictor = self.committed.x, self.committed.predictor
        vectors = [x, predictor.x] if predictor else [x]
        values = np.hstack([self._unknowns.by_cell(vector) for vector in vectors])
        return values, predictor.load if predictor else 0

    def deserialise(self, values: Array, load_change: float | None, time: float) -> None:
        """Take what `serialise` gave as the committed state. Without a predictor, `load_change` is None."""
        if load_change is not None:
            values, ahead = np.hsplit(values, 2)
            self.predictor = Increment(self._unknowns.from_cells(ahead), load_change)
        self.move_to(self._unknowns.from_cells(values), time)
        self.commit()
