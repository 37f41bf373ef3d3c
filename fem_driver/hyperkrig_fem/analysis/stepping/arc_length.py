"""Arc-length control: following the path of equilibrium through limit points.

The load factor is one more unknown. A step is predicted along the last one, and corrected in the plane
normal to the predictor (Riks 1979). Lengths along the path are root-mean-square displacements, so the
load has no weight in them unless there are obstacles.
"""

from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.newton import Newton, PathConstraint
from hyperkrig_fem.analysis.state import Increment
from hyperkrig_fem.analysis.stepping.stepper import Instability, Stalled, Step, Stepper
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible, SolveError

_MOST_STEPS = 50
"""How many times the nominal number of steps a path may take."""
_LAST_STEP = 1.25
"""A step is stretched by up to this factor if that takes it to the end."""
_SHORTEN, _LENGTHEN = 0.3, 0.1
"""The relative errors of the predictor above which a step is halved, and below which the next doubles."""


def arc_length_steps(stepper: Stepper, load_factors: list[float]) -> Iterator[Step]:
    """Follow the path from the current state, and yield each step once it is committed."""
    structure, newton, state = stepper.structure, stepper.newton, stepper.state
    case, arc, loads, cutbacks = structure.case, ArcLength(structure), list(load_factors), 0
    predictor = _start(newton, arc)
    stability = _Stability.of(newton, arc, predictor, newton.stability.unstable_modes())
    # Contact puts kinks in the path, which no short step resolves.
    most_refinements = min(case.solver.cutbacks, 3 if structure.contact else 8)

    while not arc.is_at_end(state.x, state.time) and not newton.stop():
        x, load, largest = state.x, state.time, max(map(abs, loads))
        if len(loads) > _MOST_STEPS * case.steps:
            raise SolveError(
                f"The path has not reached its end in {len(loads) - 1} steps, and is at load "
                f"factor {load:.6g}. The structure may never get there: set `until` to what it can reach."
            )
        to_end = arc.steps_to_end(x, load, predictor)
        is_last = not to_end > _LAST_STEP
        tried = predictor * to_end if is_last else predictor
        for weight in arc.load_weights(x, largest):
            arc.load_weight = weight
            constraint = arc.end if is_last else arc.normal_plane(x, load, tried)
            failure = stepper.attempt(tried.x, load + tried.load, constraint)
            taken = Increment(state.x - x, state.time - load)
            if not failure and arc.dot(tried, taken) <= 0:
                failure = "The path turned back on itself."
            if not failure:
                break
        miss = 0.0 if failure else arc.predictor_error(tried, taken, max(largest, abs(state.time)))
        if failure or (miss > _SHORTEN and cutbacks < most_refinements):
            state.rollback()
            # Ever shorter steps could creep up to an impossible state, and never use up their cutbacks.
            shortest = 0.5**case.solver.cutbacks * arc.length(arc.limited(tried, np.inf))
            blocked = stepper.objected and arc.length(tried) <= shortest
            if not newton.stop() and (blocked or cutbacks >= case.solver.cutbacks):
                raise Stalled(failure, load + tried.load, stepper.diverged)
            predictor, cutbacks = tried * 0.5, cutbacks + 1
            continue
        if not is_last and arc.steps_to_end(x, load, taken) < 1:  # The step went past the end.
            state.rollback()
            predictor = taken
            continue
        modes = stepper.count_unstable_modes()
        reached = _Stability.of(newton, arc, taken, modes)
        bifurcated = reached.is_past_bifurcation(stability)
        if bifurcated and arc.length(taken) > 0.01 * arc.length(Increment(x, load)):
            state.rollback()  # It may have leapt a sharp bend, such as that of an imperfect column.
            predictor = tried * 0.5
            continue
        growth = 2 if stepper.was_easy(cutbacks) and miss < _LENGTHEN else 1
        state.predictor = predictor = arc.limited(taken, growth)
        instability = Instability(True, state.time, newton.stability.mode()) if bifurcated else None
        stepper.accept(modes)
        yield Step(len(loads), state.time, stepper.iterations, cutbacks, modes, instability)
        loads.append(state.time)
        stability, cutbacks = reached, 0


def _start(newton: Newton, arc: "ArcLength") -> Increment:
    """Commit the state that the path starts from, and return the first predictor."""
    state = newton.state
    x, load = state.x, state.time
    try:
        newton.equations.bring_into_contact(x, load if state.predictor else 1.0)
    except Inadmissible as error:
        state.rollback()
        raise Stalled(str(error), 0) from None
    tangent = Increment(newton.slope(x, load), 1.0)
    newton.accept()
    if state.predictor:
        return state.predictor
    if not 0 < arc.length(tangent) < np.inf:
        raise hk.InputError(
            f"{newton.structure.case.path}: arc-length control needs a load that moves the body."
        )
    return arc.limited(tangent, np.inf)


class _Stability(NamedTuple):
    """The number of unstable modes at a state, and whether the load rises there along the path."""

    negative: int | None
    rising: bool

    @classmethod
    def of(
        cls, newton: Newton, arc: "ArcLength", direction: Increment, negative: int | None
    ) -> "_Stability":
        """Judge the last tangent, for a path that goes in this direction."""
        rising = arc.dot(Increment(newton.last_slope, 1), direction) > 0
        return cls(negative, rising)

    def is_past_bifurcation(self, before: "_Stability") -> bool:
        """Whether more modes have turned unstable than the one that a limit point explains."""
        if self.negative is None or before.negative is None:
            return False
        return self.negative - before.negative > (self.rising != before.rising)


class ArcLength:
    """Lengths along the path, its constraint equations, and its end. Every method is collective.

    Attributes:
        load_weight: The weight of the squared load factor in a squared length.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure, self._unknowns = structure, structure.unknowns
        self._until = structure.case.until
        self._nodes = structure.unknowns.V.dofmap.index_map.size_global
        travels = (float(np.linalg.norm(o.travel(1))) for o in structure.contact.obstacles)
        self._travel = max(travels, default=0.0)
        self.load_weight = self._travel**2

    def load_weights(self, x: Array, largest_load: float) -> list[float]:
        """Return the weights of the load to try in turn.

        Where contact locks a body, only the load can advance, which needs a large weight. Where contact
        turns the load round, only the displacement can, which needs a small one.
        """
        if not self._structure.contact or not largest_load:
            return [self._travel**2]
        compliance = self.length(Increment(x, 0)) / largest_load
        return sorted({max(self._travel, compliance / 2) ** 2, self._travel**2}, reverse=True)

    def dot(self, a: Increment, b: Increment) -> float:
        moves = self._unknowns.dot(self._unknowns.nodal(a.x), self._unknowns.nodal(b.x))
        return moves / self._nodes + self.load_weight * a.load * b.load

    def length(self, increment: Increment) -> float:
        return float(np.sqrt(self.dot(increment, increment)))

    def predictor_error(self, tried: Increment, taken: Increment, largest_load: float) -> float:
        """Return the larger of the predictor's relative errors in the displacement and in the load."""
        miss = Increment(taken.x - tried.x, taken.load - tried.load)
        return max(self.length(miss) / self.length(tried), abs(miss.load) / (largest_load or 1))

    def limited(self, increment: Increment, growth: float) -> Increment:
        """Scale an increment by `growth`, but to no more than one nominal step.

        That is a share 1 / `steps` of the way to the end, and of twice the size of the body.
        """
        structure, steps = self._structure, self._structure.case.steps
        farthest = np.linalg.norm(self._unknowns.nodal(increment.x), axis=1).max(initial=0)
        shares = [structure.comm.allreduce(farthest, MPI.MAX) / (2 * structure.tagged.size)]
        if self._until is None or self._travel:
            shares.append(abs(increment.load))
        if self._until:
            moved = structure.probes.at(self._until.probe, increment.x)
            shares.append(np.linalg.norm(moved) / self._until.displacement)
        return increment * min(growth, 1 / (steps * max(shares)))

    def steps_to_end(self, x: Array, load: float, increment: Increment) -> float:
        """Return the multiple of an increment that reaches the end from this state."""
        if self._until is None:
            return (1 - load) / increment.load if increment.load > 0 else np.inf
        at, along = (self._structure.probes.at(self._until.probe, v) for v in (x, increment.x))
        a, b, c = along @ along, at @ along, at @ at - self._until.displacement**2
        return float((np.sqrt(b * b - a * c) - b) / a) if a else np.inf

    def is_at_end(self, x: Array, load: float) -> bool:
        """Whether the load factor has reached 1, or the probe of `until` its displacement."""
        if self._until is None:
            return round(load, 9) >= 1
        length = float(np.linalg.norm(self._structure.probes.at(self._until.probe, x)))
        return round(length / self._until.displacement, 9) >= 1

    def normal_plane(self, x: Array, load: float, predictor: Increment) -> PathConstraint:
        """Return the constraint that a step ends in the plane through the predictor's tip, normal to it."""
        square, normal = self.dot(predictor, predictor), np.zeros(len(x))
        self._unknowns.nodal(normal)[:] = self._unknowns.nodal(predictor.x) / self._nodes / square

        def constraint(y: Array, time: float) -> tuple[float, Array, float]:
            value = self.dot(predictor, Increment(y - x, time - load)) / square - 1
            return value, normal, self.load_weight * predictor.load / square

        return constraint

    def end(self, x: Array, time: float) -> tuple[float, Array, float]:
        """The `PathConstraint` that a step stops exactly at the job's end."""
        if self._until is None:
            return time - 1, 0 * x, 1.0
        probes, (name, goal) = self._structure.probes, self._until
        at = probes.at(name, x)
        length = float(np.linalg.norm(at))
        return length / goal - 1, probes.gradient(name, at / (length * goal)), 0.0
