"""A case as a finite-element problem."""

from functools import cached_property

from mpi4py import MPI

from dolfinx import fem

from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.meshing.read import read_mesh
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.contact.active_set import Contact
from hyperkrig_fem.problem.contributions import Contribution
from hyperkrig_fem.problem.incompressibility import find_enclosures
from hyperkrig_fem.problem.loads import Loads
from hyperkrig_fem.problem.memory import InternalVariables
from hyperkrig_fem.problem.probes import Probes
from hyperkrig_fem.problem.regions import InternalForces, MaterialChoice, make_regions
from hyperkrig_fem.problem.rigid_motions import free_motions
from hyperkrig_fem.problem.supports import Supports
from hyperkrig_fem.problem.unknowns import Unknowns


class Structure:
    """The mesh, the unknowns, and all that contributes to their equations. Building it is collective.

    Args:
        reused: The mesh and the materials of a job that is solved again. By default they are read.

    Attributes:
        choices: The model of each [[material]] at the start, and how its volume is treated.
        regions: One for each [[material]].
        memory: The internal variables of the regions that have memory. It is false if none has.
        learners: The learner of each region that has an oracle, by the region's index.
        constraints: The volume constraint of each region that has a pressure.
        floating: The rigid-body motions that only the obstacles hold, (motions, owned, dimension).
        contributions: The terms of the equations. They complete a Newton step in this order, so
            contact sees a step that is already exact at the supports.
        stiffness_forms: Bilinear forms whose sum is the displacement block of the tangent.
        symmetric: Whether the tangent is symmetric.
    """

    def __init__(
        self,
        case: Case,
        comm: MPI.Comm,
        reused: tuple[TaggedMesh, list[MaterialChoice]] | None = None,
    ) -> None:
        self.case, self.comm = case, comm
        tagged, choices = reused or _read(case, comm)
        self.tagged, self.choices = tagged, choices
        self.unknowns = unknowns = Unknowns(case, tagged, sum(choice.mixed for choice in choices))
        self.regions = make_regions(case, choices, tagged, unknowns)
        self.memory = InternalVariables(case, unknowns, self.regions)
        self.learners = {i: choice.learner for i, choice in enumerate(choices) if choice.learner}
        self.constraints = [region.constraint for region in self.regions if region.constraint]
        self.supports = Supports(case, tagged, unknowns)
        self.contact = Contact(case, tagged, unknowns, self.supports.fixed)
        self.floating = free_motions(case, unknowns, self.supports.fixed, self.contact)
        self.enclosures = find_enclosures(case, unknowns, self.constraints, self.supports)
        self.probes = Probes(case.probes, unknowns, checked=reused is not None)
        self.loads = Loads(case, tagged, unknowns)
        self.internal = InternalForces(case, unknowns, self.regions)
        self.contributions: list[Contribution] = [
            self.supports,
            *self.enclosures,
            *([self.contact] if self.contact else []),
            self.memory,
            self.internal,
            *self.constraints,
            self.loads,
        ]
        self.stiffness_forms = [f for part in self.contributions for f in part.stiffness_forms]
        self.symmetric = not self.loads.stiffness_forms and all(c.model.has_energy for c in choices)

    @property
    def allows_arc_length(self) -> bool:
        """Whether arc-length control could run this job: one ramp of the load, and no memory."""
        return len(self.case.history) == 2 and not self.memory

    @cached_property
    def transposed_forms(self) -> list[fem.Form]:
        """The transposes of `stiffness_forms`, provided that every material has an energy."""
        return [form for part in self.contributions for form in part.transposed_forms()]


def _read(case: Case, comm: MPI.Comm) -> tuple[TaggedMesh, list[MaterialChoice]]:
    """Read a case's mesh, and open its materials."""
    tagged = read_mesh(comm, case.mesh, case.dimension)
    return tagged, [MaterialChoice.of(entry, case, tagged.mesh) for entry in case.materials]
