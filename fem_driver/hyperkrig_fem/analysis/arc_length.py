"""Following the path of equilibrium through limit points, with the load factor as an unknown.

A step is predicted along the last one, and corrected in the plane normal to it (Riks 1979). Lengths
are root-mean-square displacements, so the load has no weight, unless there are obstacles.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.newton import Newton, Path
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.stepping import EASY, Heading, Stalled, Step, Stepper
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible, SolveError

_PATIENCE = 50
"""How many times the nominal number of steps may be taken."""


def progress(case: Case, record: Record) -> float:
    """It is 1 at the job's end."""
    if case.control == "load":
        return record["time"] / (len(case.history) - 1)
    if case.until is None:
        return round(record["load_factor"], 9)
    length = float(np.linalg.norm(record["probes"][case.until.probe]))
    return round(length / case.until.displacement, 9)


def follow(
    structure: Structure,
    newton: Newton,
    records: list[Record],
    heading: Heading | None,
    stop: Callable[[], bool],
    improve: Callable[[], bool] = bool,
) -> Iterator[Step]:
    """Yield each converged step, which the caller adds to `records`. Its time is its number."""
    case, gauge, load = structure.case, Gauge(structure), records[-1]["load_factor"]
    x = structure.unknowns.get()
    try:
        newton.equations.land(x, 1.0 if heading is None else load)
    except Inadmissible as error:
        raise Stalled(str(error), 0) from None
    tangent = Heading(newton.slope(x, load), 1.0)
    stepper, cutbacks = Stepper(structure, newton, improve, load), 0
    if heading is None:
        if not 0 < gauge.length(tangent) < np.inf:
            raise hk.InputError(
                f"{case.path}: arc-length control needs a load that moves the body."
            )
        heading = gauge.limited(tangent, np.inf)
    stability = _Stability.of(newton, gauge, heading)
    while progress(case, records[-1]) < 1 and not stop():
        if len(records) > _PATIENCE * case.steps:
            raise SolveError(
                f"The path has not reached its end in {len(records) - 1} steps, and is at load "
                f"factor {load:.6g}. The structure may never get there: set `until` to what it can reach."
            )
        x = stepper.converged
        largest = max(abs(record["load_factor"]) for record in records)
        share = gauge.share_to_end(x, load, heading)
        trial = heading if share > 1.25 else _scaled(heading, share)
        for weight in gauge.weights(x, largest):
            gauge.weight = weight
            path = gauge.plane(x, load, trial) if share > 1.25 else gauge.end
            failure = stepper.attempt(trial.step, load + trial.change, path)
            taken = Heading(structure.unknowns.get() - x, newton.time - load)
            if not failure and gauge.dot(trial, taken) <= 0:
                failure = "The path turned back on itself."
            if not failure:
                break
        surprise = 0.0 if failure else gauge.surprise(trial, taken, max(largest, abs(newton.time)))
        # Contact makes kinks, which no short step resolves.
        patience = min(case.solver.cutbacks, 3 if structure.contact else 8)
        if failure or (surprise > 0.3 and cutbacks < patience):
            stepper.retreat()
            if not stop() and cutbacks >= case.solver.cutbacks:
                raise Stalled(failure, load + trial.change)
            heading, cutbacks = _scaled(trial, 0.5), cutbacks + 1
            continue
        if share > 1.25 and gauge.share_to_end(x, load, taken) < 1:  # It went past the end.
            stepper.retreat()
            heading = taken
            continue
        reached = _Stability.of(newton, gauge, taken)
        branched = reached.negative - stability.negative > (reached.rising != stability.rising)
        if branched and gauge.length(taken) > 0.01 * gauge.length(Heading(x, load)):
            stepper.retreat()  # It may have leapt a sharp bend, as that of an imperfect column.
            heading = _scaled(trial, 0.5)
            continue
        stepper.accept()
        easy = stepper.iterations <= EASY * (1 + bool(structure.contact)) and not cutbacks
        heading = gauge.limited(taken, 2 if easy and surprise < 0.1 else 1)
        load, stability = newton.time, reached
        yield Step(len(records), load, stepper.iterations, cutbacks, heading, branched)
        cutbacks = 0


class _Stability(NamedTuple):
    """Along one smooth path, a mode turns unstable only where the load turns round."""

    negative: int
    rising: bool

    @classmethod
    def of(cls, newton: Newton, gauge: "Gauge", heading: Heading) -> "_Stability":
        """At the last tangent."""
        return cls(
            newton.linear.negative_modes(), gauge.dot(Heading(newton.last_slope, 1), heading) > 0
        )


def _scaled(heading: Heading, share: float) -> Heading:
    return Heading(share * heading.step, share * heading.change)


class Gauge:
    """Lengths along the path, and how far its end is. Collective."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._unknowns, self._until = (
            structure,
            structure.unknowns,
            structure.case.until,
        )
        self._nodes = structure.comm.allreduce(structure.unknowns.owned)
        travels = (float(np.linalg.norm(o.travel(1))) for o in structure.contact.obstacles)
        self._travel = max(travels, default=0.0)
        self.weight = self._travel**2

    def weights(self, x: Array, largest_load: float) -> list[float]:
        """Of the load, to try in turn. Where contact locks a body, only the load goes on; and where
        it turns the load round, only the displacement does."""
        if not self._structure.contact or not largest_load:
            return [self._travel**2]
        compliance = self.length(Heading(x, 0)) / largest_load
        return sorted({max(self._travel, compliance / 2) ** 2, self._travel**2}, reverse=True)

    def dot(self, a: Heading, b: Heading) -> float:
        moves = self._unknowns.dot(*(self._unknowns.nodal(h.step) for h in (a, b)))
        return moves / self._nodes + self.weight * a.change * b.change

    def length(self, heading: Heading) -> float:
        return float(np.sqrt(self.dot(heading, heading)))

    def surprise(self, trial: Heading, taken: Heading, largest_load: float) -> float:
        """How wrong the prediction was."""
        miss = Heading(taken.step - trial.step, taken.change - trial.change)
        return max(self.length(miss) / self.length(trial), abs(miss.change) / (largest_load or 1))

    def limited(self, heading: Heading, growth: float) -> Heading:
        """Grown, but by no more than a nominal step towards the end, or than the body can take."""
        structure, steps = self._structure, self._structure.case.steps
        farthest = np.linalg.norm(self._unknowns.nodal(heading.step), axis=1).max(initial=0)
        shares = [structure.comm.allreduce(farthest, MPI.MAX) / (2 * structure.tagged.size)]
        if self._until is None or self._travel:
            shares.append(abs(heading.change))
        if self._until:
            moved = structure.probes.at(self._until.probe, heading.step)
            shares.append(np.linalg.norm(moved) / self._until.displacement)
        return _scaled(heading, min(growth, 1 / (steps * max(shares))))

    def share_to_end(self, x: Array, load: float, heading: Heading) -> float:
        """How many times this step reaches the end, in a straight line."""
        if self._until is None:
            return (1 - load) / heading.change if heading.change > 0 else np.inf
        at, along = (self._structure.probes.at(self._until.probe, v) for v in (x, heading.step))
        a, b, c = along @ along, at @ along, at @ at - self._until.displacement**2
        return float((np.sqrt(b * b - a * c) - b) / a) if a else np.inf

    def plane(self, x: Array, load: float, trial: Heading) -> Path:
        square, normal = self.dot(trial, trial), np.zeros(len(x))
        self._unknowns.nodal(normal)[:] = self._unknowns.nodal(trial.step) / self._nodes / square

        def path(y: Array, time: float) -> tuple[float, Array, float]:
            value = self.dot(trial, Heading(y - x, time - load)) / square - 1
            return value, normal, self.weight * trial.change / square

        return path

    def end(self, x: Array, time: float) -> tuple[float, Array, float]:
        if self._until is None:
            return time - 1, 0 * x, 1.0
        probes, (name, goal) = self._structure.probes, self._until
        at = probes.at(name, x)
        length = float(np.linalg.norm(at))
        return length / goal - 1, probes.gradient(name, at / (length * goal)), 0.0
