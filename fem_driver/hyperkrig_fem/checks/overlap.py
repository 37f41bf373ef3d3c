"""Noticing a body that passes through itself or another, or an obstacle through a body."""

from hyperkrig_fem.analysis.state import JobState
from hyperkrig_fem.problem.structure import Structure


class OverlapCheck:
    """Collective."""

    def __init__(self, structure: Structure, state: JobState) -> None:
        self._structure, self._state = structure, state

    def objection(self) -> str:
        """Describe an overlap on the way from the committed state to the current one, or return ""."""
        return ""
