"""The sensitivities of a job's quantities of interest to its learned materials, by the adjoint method.

A quantity Q = m · R + g(x) changes with a material as the internal work does on the virtual displacement
m − λ, where Kᵀ λ = ∂Q/∂x. `propagation.py` has the theory that this shares with scripts.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.material import sensitivity
from hyperkrig_fem.material.kinematics import compile_at, strain_variation
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.uncertainty.propagation import learned_models

_TOLERANCE = 1e-5
"""The relative tolerance of an iterative adjoint solve."""


@dataclass(frozen=True)
class ModelSensitivity:
    """How the quantities depend on one learned model, which these regions share."""

    model: hk.Model
    regions: list[int]
    matrix: Array
    """A row for each component of `Quantities`, as `hyperkrig.Model.sensitivity` gives it."""


class Adjoint:
    """Solves a job's adjoint problems, and keeps the expressions that they compile. All is collective."""

    def __init__(self, newton: Newton, quantities: Quantities) -> None:
        self._structure, self._equations = newton.structure, newton.equations
        self._linear, self.quantities = newton.linear, quantities
        self._virtual: list[list[fem.Function]] = []
        self._strains: dict[tuple[int, int], fem.Expression] = {}

    def sensitivities(self) -> list[ModelSensitivity]:
        """Return the sensitivities at the state that Newton's method has just converged to."""
        structure, unknowns = self._structure, self._structure.unknowns
        models = learned_models(region.material.model for region in structure.regions)
        if not models:
            return []
        self._equations.linearise(transposed=True)
        self._linear.prepare()
        motions, gradients, combination = self._problems()
        if not gradients:  # Statics alone gives every quantity, as it does a cantilever's reaction.
            none = np.zeros((self.quantities.size, 6))
            return [ModelSensitivity(m, own, m.sensitivity(np.eye(3), none)) for m, own in models]
        rtol = _TOLERANCE / (structure.contact.penalty_factor if structure.contact else 1)
        solved = [self._linear.solve(gradient, rtol, counted=False) for gradient in gradients]
        adjoints = np.reshape(solved, (len(gradients), unknowns.size))
        while len(self._virtual) < len(adjoints):
            self._virtual.append([fem.Function(f.function_space) for f in unknowns.functions])
        for functions, motion, adjoint in zip(self._virtual, motions, adjoints, strict=False):
            virtual = -adjoint
            unknowns.nodal(virtual)[:] += motion
            for function, part in zip(functions, unknowns.parts, strict=True):
                function.x.array[: part.stop - part.start] = virtual[part]
                function.x.scatter_forward()
        if structure.case.until:
            combination = self._at_fixed_probe(structure.case.until.probe, combination, adjoints)
        return [
            ModelSensitivity(
                model, own, combination @ sum(self._of_region(i, len(adjoints)) for i in own)
            )
            for model, own in models
        ]

    def _problems(self) -> tuple[list[Array], list[Array], Array]:
        """Return m and ∂Q/∂x of each component that needs a solve, and a matrix from those to all.

        A component needs none if it is always zero. Reactions that balance dead loads have a constant
        sum, so the last of them in each direction follows from the others.
        """
        structure, equations, unknowns = self._structure, self._equations, self._structure.unknowns
        case, places = structure.case, self.quantities.places
        dead_loads = not (structure.contact or structure.loads.stiffness_forms or case.until)
        motions, gradients = list[Array](), list[Array]()
        combination = np.zeros((self.quantities.size,) * 2)
        for c in range(max(quantity.size for quantity, _ in places)):
            problems, reactions = {}, []
            for quantity, place in places:
                if c >= quantity.size:
                    continue
                motion = quantity.motion(c) if quantity.motion else 0 * unknowns.nodes
                gradient = equations.reaction_gradient(motion)
                gradient += quantity.gradient(c) if quantity.gradient else 0
                motion, gradient = motion[: unknowns.owned], equations.within_supports(gradient)
                if structure.comm.allreduce(int(motion.any() or gradient.any())):
                    problems[place.start + c] = motion, gradient
                    reactions += [place.start + c] if quantity.kind == "reactions" else []
            # A ring's radial forces need not balance.
            balanced = dead_loads and (c > 0 or case.kind != "axisymmetric")
            for row, (motion, gradient) in problems.items():
                if balanced and [row] == reactions[-1:]:
                    combination[row] = -combination[reactions].sum(axis=0)
                else:
                    combination[row, len(motions)] = 1
                    motions.append(motion)
                    gradients.append(gradient)
        return motions, gradients, combination[:, : len(motions)]

    def _at_fixed_probe(self, probe: str, combination: Array, adjoints: Array) -> Array:
        """Turn sensitivities at a fixed load into those at a fixed length of a probe's displacement.

        The load then changes with the material, and each quantity follows by its derivative dQ/dt.
        """
        equations, state = self._equations, self._equations.state
        unknowns = self._structure.unknowns
        values, rate, here = self.quantities.values(), equations.rate(), state.snapshot()
        h, shifted, ends = 1e-6 * (abs(here.time) or 1), [], []
        # ∂Q/∂t is a central difference in which supports and obstacles move, and free unknowns stay.
        for change in (h, -h):
            step = np.zeros(unknowns.size)
            equations.complete_step(step, change)
            state.move_to(here.x + step, here.time + change)
            shifted.append(state.snapshot())
            state.restore(here)
        for snapshot in shifted:
            state.restore(snapshot)
            equations.evaluate(snapshot.x, snapshot.time, keep_active_set=True)
            ends.append(self.quantities.values())
        state.restore(here)
        equations.evaluate(here.x, here.time)
        slopes = (ends[0] - ends[1]) / (2 * h)
        slopes -= combination @ [unknowns.dot(adjoint, rate) for adjoint in adjoints]

        held = np.zeros(len(values))  # The direction of the probe's displacement.
        for quantity, place in self.quantities.places:
            if (quantity.kind, quantity.name) == ("probes", probe):
                held[place] = values[place]
        return combination - np.outer(slopes, held @ combination) / (held @ slopes or np.inf)

    def _of_region(self, index: int, count: int) -> Array:
        """Return the sensitivity of one region's work on each of the first `count` virtual states."""
        region = self._structure.regions[index]
        points, width = region.points, 7 if region.constraint else 6
        for k in range(count):
            if (index, k) not in self._strains:
                self._strains[index, k] = self._virtual_strain(region, self._virtual[k])

        def strains(batch: slice) -> Array:
            values = np.empty((len(points.cells[batch]), len(points.weights), count, width))
            for k in range(count):
                values[:, :, k] = self._strains[index, k].eval(points.mesh, points.cells[batch])
            return values * points.weights[:, None, None]

        return sensitivity.of_stress(points, strains, count)

    def _virtual_strain(self, region: Region, virtual: list[fem.Function]) -> fem.Expression:
        """Compile δE, and δp if there is a pressure, times the volume for each unit of reference cell."""
        unknowns = self._structure.unknowns
        changes = strain_variation(unknowns.F, unknowns.u, virtual[0])
        if constraint := region.constraint:
            changes.append(virtual[1 + constraint.index] * constraint.scale)
        volume = unknowns.weight * abs(ufl.JacobianDeterminant(unknowns.mesh))
        change = volume * ufl.as_vector(changes)
        return compile_at(change, unknowns.mesh, region.points.reference, "δE")
