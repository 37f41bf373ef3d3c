"""The doubt of a job's readings, by the adjoint.

A reading's change with the material is the change of the internal work on one virtual displacement.
That is a unit motion of its support, if it has one, less the solution of Kᵀ λ = its gradient.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

import hyperkrig as hk
from hyperkrig_fem.analysis import quantities
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.material import sensitivity
from hyperkrig_fem.material.kinematics import compile_at, embedded
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.problem.structure import Constraint, Structure
from hyperkrig_fem.runtime.arrays import PAIRS, Array

_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Doubt:
    """One model's share, in however many regions."""

    model: hk.Model
    regions: list[int]
    rows: Array
    """The sensitivity of each reading, as in `hyperkrig.Model.sensitivity`."""


def learned(structure: Structure) -> list[tuple[hk.Model, list[int]]]:
    """Each learned model, with its regions."""
    found: dict[str | int, tuple[hk.Model, list[int]]] = {}
    for i, region in enumerate(structure.regions):
        if isinstance(model := region.material.points.model, hk.Model):
            key = sensitivity.posterior_of(model) if model.has_energy else i
            found.setdefault(key, (model, []))[1].append(i)
    return list(found.values())


class ErrorBars:
    """Collective."""

    def __init__(self, structure: Structure, newton: Newton) -> None:
        self._structure, self._newton, self._equations = structure, newton, newton.equations
        self._virtual: list[fem.Function] = []
        self._strains: dict[tuple[int, int], fem.Expression] = {}

    def doubts(self) -> list[Doubt]:
        """At the state that Newton has just converged to."""
        structure, unknowns, models = (
            self._structure,
            self._structure.unknowns,
            learned(self._structure),
        )
        if not models:
            return []
        self._equations.linearise(transposed=True)
        self._newton.linear.prepare()
        motions, gradients, combination = self._readings()
        rtol = _TOLERANCE / (self._equations.firmness if structure.contact else 1)
        spent = self._newton.linear.iterations
        adjoints = np.reshape(
            [self._newton.linear.solve(g, rtol) for g in gradients], (len(gradients), unknowns.size)
        )
        self._newton.linear.iterations = spent
        while len(self._virtual) < len(adjoints):
            self._virtual.append(fem.Function(unknowns.V))
        for virtual, motion, adjoint in zip(self._virtual, motions, adjoints, strict=False):
            virtual.x.array[: motion.size] = (motion - unknowns.nodal(adjoint)).ravel()
            virtual.x.scatter_forward()
        if structure.case.until:
            combination = self._at_fixed_probe(structure.case.until.probe, combination, adjoints)
        return [
            Doubt(model, regions, combination @ sum(self._of_region(i, adjoints) for i in regions))
            for model, regions in models
        ]

    def _readings(self) -> tuple[list[Array], list[Array], Array]:
        """The motion and the gradient of each reading that needs a solve, and the matrix that gives
        all the readings from those."""
        structure, state, unknowns = self._structure, self._equations, self._structure.unknowns
        case, d, contact = structure.case, unknowns.dimension, structure.contact
        names, still = quantities.reaction_names(case), np.zeros((unknowns.owned, d))
        # Reactions that balance dead loads have a fixed sum, which spares the last one its solve.
        balanced = not (contact or structure.loads.tangents or case.until)
        found: list[tuple[Array, Array]] = []
        combination = np.zeros((d * (len(case.probes) + len(names)) + 1,) * 2)
        for c, axis in enumerate(np.eye(d)):
            pairs = [(still, structure.probes.gradient(p.name, axis)) for p in case.probes]
            for name in names[: len(names) - len(case.obstacles)]:
                motion = quantities.held_by(state, name) * axis
                pairs.append((motion[: unknowns.owned], state.reaction_gradient(motion)))
            for i in range(len(case.obstacles)):
                pairs.append((still, np.zeros(unknowns.size)))
                unknowns.nodal(pairs[-1][1])[:] = -contact.times(still + axis, i)
            pairs = [(motion, state.within_supports(g)) for motion, g in pairs]
            live = structure.comm.allreduce(
                np.array([m.any() or g.any() for m, g in pairs], dtype=int)
            )
            rows = (d * np.flatnonzero(live) + c).tolist()
            forces = [row for row in rows if row >= d * len(case.probes)]
            spared = forces[-1:] if balanced and (c or case.kind != "axisymmetric") else []
            for row in rows:
                if row in spared:
                    combination[row] = -combination[forces].sum(axis=0)
                else:
                    combination[row, len(found)] = 1
                    found.append(pairs[row // d])
        return [m for m, _ in found], [g for _, g in found], combination[:, : len(found)]

    def _at_fixed_probe(self, probe: str, combination: Array, adjoints: Array) -> Array:
        """Let the load follow, so that the length of the displacement of a probe stays."""
        structure, state, unknowns = self._structure, self._equations, self._structure.unknowns
        x, time, contact, rate = unknowns.get(), state.time, structure.contact, state.rate()
        before, forces, h = quantities.read(state), contact.forces, 1e-6 * (abs(time) or 1)
        motion = structure.supports.values(h)[: unknowns.owned]
        pushes = contact.springs(motion, h) if contact else 0

        def shifted(sign: int) -> Array:
            """The readings at another time, with the free unknowns where they are."""
            moved, contact.forces = x.copy(), forces + sign * pushes
            unknowns.nodal(moved)[:] += sign * motion
            state.evaluate(moved, time + sign * h, settled=True)
            return quantities.read(state)

        slopes = (shifted(1) - shifted(-1)) / (2 * h)
        slopes -= combination @ [unknowns.dot(adjoint, rate) for adjoint in adjoints]
        contact.forces = forces
        state.evaluate(x, time)
        case, length = structure.case, np.zeros(len(before))
        first = case.dimension * [p.name for p in case.probes].index(probe)
        length[first : first + case.dimension] = before[first : first + case.dimension]
        return combination - np.outer(slopes, length @ combination) / (length @ slopes or np.inf)

    def _of_region(self, index: int, adjoints: Array) -> Array:
        region, count = self._structure.regions[index], len(adjoints)
        points = region.material.points
        for k in range(count):
            if (index, k) not in self._strains:
                self._strains[index, k] = self._strain(region, self._virtual[k])

        def strains(part: slice) -> Array:
            values = np.empty((len(points.cells[part]), len(points.weights), count, 6))
            for k in range(count):
                values[:, :, k] = self._strains[index, k].eval(points.mesh, points.cells[part])
            return values * points.weights[:, None, None]

        rows = sensitivity.of_stress(points, strains, count)
        for constraint in self._structure.constraints:
            if constraint.region is region and region.own_bulk:
                rows += self._of_bulk_modulus(constraint, adjoints)
        return rows

    def _strain(self, region: Region, virtual: fem.Function) -> fem.Expression:
        """δE as the model sees it, times the volume that a unit of the reference cell has."""
        unknowns = self._structure.unknowns
        F = embedded(unknowns.F)
        C = F.T * F * (ufl.det(F) ** (-2 / 3) if region.pressure else 1)
        strain = ufl.as_vector([C[i, j] / (1 + (i == j)) for i, j in PAIRS])
        volume = unknowns.weight * abs(ufl.JacobianDeterminant(unknowns.mesh))
        change = ufl.algorithms.expand_derivatives(ufl.derivative(strain, unknowns.u, virtual))
        return compile_at(volume * change, unknowns.mesh, region.material.points.reference, "δE")

    def _of_bulk_modulus(self, constraint: Constraint, adjoints: Array) -> Array:
        """The mixed form takes κ from the model at rest."""
        unknowns, region, h = self._structure.unknowns, constraint.region, 1e-5
        model, part = region.material.points.model, unknowns.parts[region.pressure or 0]
        assert isinstance(model, hk.Model)
        mass = petsc.assemble_matrix(constraint.mass)
        mass.assemble()
        weighted = (mass * unknowns.functions[region.pressure or 0].x.petsc_vec).array
        signs = np.array([1.0, -1.0])[:, None, None]
        kappa = model.sensitivity(
            (1 + 2 * h * signs) * np.eye(3), signs * [1, 1, 1, 0, 0, 0] / (18 * h)
        )
        amounts = [unknowns.dot(adjoint[part], weighted) for adjoint in adjoints]
        return -(region.compliance**2) * np.outer(amounts, kappa)
