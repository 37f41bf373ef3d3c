"""The check that a job makes for overlap after each step, and what it tells the user."""

import hyperkrig as hk
from hyperkrig_fem.analysis.state import JobState
from hyperkrig_fem.checks.overlap.bodies import BodyOverlap
from hyperkrig_fem.checks.overlap.obstacles import passage
from hyperkrig_fem.problem.structure import Structure

_INSET = 0.01
"""Faces may overlap by about this share of their cells' depth, and still count as touching."""
_FACETED_INSET = 0.1
"""The same for a mesh that overlaps a little at rest, as two meshes of one curved face do."""


class OverlapCheck:
    """Objects to a step in which material overlaps, or an obstacle passes into it. All is collective.

    A mesh that plainly overlaps itself at rest is bad input.

    Attributes:
        notes: What the log should say of a slight overlap at rest.
    """

    def __init__(self, structure: Structure, state: JobState) -> None:
        self._structure, self._state = structure, state
        self._bodies = BodyOverlap(structure, _INSET)
        self.notes: list[str] = []
        if slight := self._bodies.find(None, None):
            self._bodies = BodyOverlap(structure, _FACETED_INSET)
            if deep := self._bodies.find(None, None):
                raise hk.InputError(
                    f"{structure.case.path}: the mesh overlaps itself at rest, near {deep.deformed}. "
                    "There is no contact between deformable surfaces to push them apart. Move the parts "
                    "clear, merge them, or make one of them an [[obstacle]]."
                )
            self.notes.append(
                f"The mesh overlaps itself at rest near {slight.deformed}, by less than a tenth of a "
                "cell. No force acts there, since there is no contact between deformable surfaces."
            )

    def objection(self) -> str:
        """Describe an overlap on the way from the committed state to the current one, or return ""."""
        structure, state = self._structure, self._state
        before, after = map(structure.contact.surface.displacement, (state.committed.x, state.x))
        for obstacle in structure.contact.obstacles:
            if text := passage(
                structure, obstacle, (before, state.committed.time), (after, state.time)
            ):
                return text
        if structure.case.kind == "axisymmetric" and (found := self._bodies.through_axis(after)):
            return (
                f"The body passes through itself at the axis: the point {found.first} of the undeformed "
                f"mesh reaches it at {found.deformed}. There is no contact between deformable surfaces. "
                "Reduce the load, or put a thin cylinder on the axis as an [[obstacle]]."
            )
        if found := self._bodies.find(before, after):
            return (
                f"The body passes through itself, or through another, at {found.deformed}: the surfaces "
                f"near {found.first} and {found.second} of the undeformed mesh overlap there. There is no "
                "contact between deformable surfaces. Reduce the load; or, if they meet on a plane of "
                "symmetry, model one side and make that plane an [[obstacle]]."
            )
        return ""
