"""A case as finite-element forms."""

from functools import cached_property

from mpi4py import MPI

import ufl
from dolfinx import fem

from hyperkrig_fem.assembly.composite import Part, compose
from hyperkrig_fem.assembly.terms import Term, suits
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.meshing.read import read_mesh
from hyperkrig_fem.problem.enclosures import find_enclosures
from hyperkrig_fem.problem.loads import Loads, measure
from hyperkrig_fem.problem.obstacles import Contact
from hyperkrig_fem.problem.probes import Probes
from hyperkrig_fem.problem.regions import Choice, Region, make_regions
from hyperkrig_fem.problem.rigid_motions import free_motions
from hyperkrig_fem.problem.supports import Supports
from hyperkrig_fem.problem.unknowns import Unknowns


class Constraint:
    """The forms of one pressure. The material's state holds what it adds to the stress.

    Attributes:
        residual: −∫ q (J − 1 + p / κ).
        coupling: Its derivative by u, as a matrix with the rows of u.
        transposed: The same with the rows of the pressure.
        mass: ∫ p q.
    """

    def __init__(self, region: Region, unknowns: Unknowns) -> None:
        mesh, u, self.region = unknowns.mesh, unknowns.u, region
        self.Q, J = unknowns.pressures[0].function_space, ufl.det(unknowns.F)
        unit, compliance = (
            fem.Constant(mesh, x) for x in (region.pressure_unit, region.compliance)
        )
        p, q, dp = (
            unit * f
            for f in (
                unknowns.functions[region.pressure or 0],
                ufl.TestFunction(self.Q),
                ufl.TrialFunction(self.Q),
            )
        )
        dx = measure(mesh, "dx", region.cells, unknowns.quadrature_degree)
        self.compliance = compliance
        integrands = [
            -q * (J - 1 + compliance * p),
            -dp * ufl.derivative(J, u, unknowns.v),
            -q * ufl.derivative(J, u, ufl.TrialFunction(unknowns.V)),
            dp * q,
        ]
        forms = fem.form([integrand * unknowns.weight * dx for integrand in integrands])
        self.residual, self.coupling, self.transposed, self.mass = forms


class Structure:
    """The constructor is collective.

    Attributes:
        internal: The materials' virtual work.
        tangents: Bilinear forms whose sum is the derivative of the forces by the displacement.
        floating: The rigid motions that only the obstacles hold.
        learners: Of the materials that have an oracle, by their place in `regions`.
    """

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        self.case, self.comm = case, comm
        self.tagged = tagged = read_mesh(comm, case.mesh, case.dimension)
        choices = [Choice.of(entry, case, comm) for entry in case.materials]
        self.unknowns = unknowns = Unknowns(case, tagged, sum(choice.mixed for choice in choices))
        self.regions = make_regions(case, choices, tagged, unknowns)
        self.learners = {i: choice.learner for i, choice in enumerate(choices) if choice.learner}
        self.supports = Supports(case, tagged, unknowns)
        self.contact = Contact(case, tagged, unknowns, self.supports.fixed)
        self.floating = free_motions(case, unknowns, self.supports.fixed, self.contact)
        self.enclosures = find_enclosures(case, unknowns, self.regions, self.supports)
        self.probes = Probes(case.probes, unknowns)
        self.loads = Loads(case, tagged, unknowns)
        self.symmetric = not self.loads.tangents and all(c.model.has_energy for c in choices)

        self.internal, stiffnesses = zip(*map(self._forms, self.regions), strict=True)
        self.tangents: list[fem.Form] = [*stiffnesses, *self.loads.tangents]
        self.constraints = [Constraint(r, unknowns) for r in self.regions if r.pressure]

    @cached_property
    def transposes(self) -> list[fem.Form]:
        """Of `tangents`, for materials with an energy."""
        return [*self.tangents[: len(self.regions)], *self.loads.transposes()]

    def update(self) -> None:
        for region in self.regions:
            region.material.update()

    def _forms(self, region: Region) -> list[fem.Form]:
        unknowns, u, F = self.unknowns, self.unknowns.u, self.unknowns.F
        ring = self.case.kind == "axisymmetric"
        if self.case.solver.fused and suits(u, region.material.state, ring):
            parts = [
                Part(Term(u, region.material.state, self.case.thickness, ring=ring), region.cells)
            ]
            return [compose([unknowns.V] * rank, parts) for rank in (1, 2)]
        dx = measure(unknowns.mesh, "dx", region.cells, unknowns.quadrature_degree)
        P = region.material.P
        work = ufl.inner(P, ufl.derivative(F, u, unknowns.v)) * unknowns.weight * dx
        return fem.form([work, ufl.derivative(work, u)])
