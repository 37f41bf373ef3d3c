"""How long the next step of load control is, in nominal steps. Every method is collective."""

import math

from hyperkrig_fem.analysis.state import Increment
from hyperkrig_fem.analysis.stepping.stepper import Stepper
from hyperkrig_fem.analysis.stepping.time_error import Estimate, estimate_error
from hyperkrig_fem.runtime.arrays import Array

_SAFETY, _MOST_GROWTH, _MOST_CUT = 0.9, 4.0, 1 / 8
_MOST_HALVINGS = 20
"""The error makes no step shorter than so many halvings do."""
_MISSED = 6.0
"""A step with so many times its share of the error has used up the whole tolerance."""


class StepLength:
    """The steps of an elastic job: they halve when they fail, and grow back when they are easy.

    Attributes:
        length: That of the next step. It is at most 1.
        secant: The change of the unknowns in a nominal step, if the last step can be extrapolated.
        reach: The largest norm of the displacement so far.
        missed: Whether the last accepted step missed the tolerance of the time integration.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self.length, self.reach, self.missed = stepper, 1.0, 0.0, False
        self.secant: Array | None = None

    @property
    def halvings(self) -> float:
        """How often the step has been halved. That is what [solver] cutbacks limits."""
        return -math.log2(self.length)

    def target(self, position: float) -> float:
        """Return where the next step ends. It never passes the end of a nominal step."""
        return min(position + self.length, math.floor(position) + 1)

    def cut(self, taken: float) -> None:
        """Shorten the step after one of this length has failed."""
        # The extrapolation may itself be the trouble, so the next try starts from equilibrium.
        self.length, self.secant = self.length / 2, None

    def is_too_long(self, taken: float) -> bool:
        """Whether the step just solved is inaccurate. If so, the next try is shorter."""
        return False

    def advance(self, taken: float, cutbacks: int, smooth: bool, afresh: bool) -> None:
        """Prepare the next step, just before the state is committed.

        The path goes on `smooth`, or has a kink here. After an instability it starts `afresh`.
        """
        state = self._stepper.state
        self.secant = (state.x - state.committed.x) / taken if smooth else None
        self.length = 1.0 if afresh else min(self.length * self._growth(taken, cutbacks), 1.0)

    def _growth(self, taken: float, cutbacks: int) -> float:
        return 2.0 if self._stepper.was_easy(cutbacks) else 1.0


class ErrorControlledLength(StepLength):
    """The steps of a job with memory, which are as long as the error of the time integration allows.

    The results depend on the steps. So all that decides them is kept in the job's state, for a restart;
    and their lengths are rounded to powers of √2, so that the partition's rounding does not change them.
    """

    def __init__(self, stepper: Stepper) -> None:
        super().__init__(stepper)
        self._structure, self._state = stepper.structure, stepper.state
        self._estimate: Estimate | None = None
        self._rejections, control, steps = 0, self._state.control, self._structure.case.steps
        self.reach = control.get("reach", 0.0)
        if predictor := self._state.predictor:
            self.length = min(predictor.load * steps, 1.0)
            self.secant = predictor.x / steps if control.get("last step") else None

    @property
    def halvings(self) -> float:
        """Halvings count from the shortest relaxation time, however much longer a nominal step is."""
        if self.length <= self._least:
            return math.inf
        return math.log2(self._relaxation / self.length) + 1e-9

    def target(self, position: float) -> float:
        """Return where the next step ends. It leaves no sliver of its nominal step."""
        end = math.floor(position) + 1
        if end - position <= 1.1 * self.length:
            return end
        return position + min(self.length, (end - position) / 2)

    def cut(self, taken: float) -> None:
        self.length, self.secant = max(taken / (2 if self.halvings > -2 else 4), self._least), None

    def is_too_long(self, taken: float) -> bool:
        self._estimate = estimate_error(self._structure, self._state)
        if self._estimate.factor >= 1 or min(taken, self.length) <= self._shortest:
            return False
        self.length = taken * _rounded(max(_SAFETY * self._estimate.factor, _MOST_CUT))
        self._rejections += 1
        if self._rejections > 1 and not self._state.control.get("last step"):
            # A long hold has begun. Its error does not fall until the step resolves the relaxation.
            self.length = min(self.length, self._relaxation)
        self.length, self._estimate = max(self.length, self._shortest), None
        return True

    def advance(self, taken: float, cutbacks: int, smooth: bool, afresh: bool) -> None:
        state, steps = self._state, self._structure.case.steps
        self._estimate = self._estimate or estimate_error(self._structure, state)
        self.missed = self._estimate.integration > _MISSED and not afresh
        super().advance(taken, cutbacks, smooth, afresh or state.time % 1 == 0)
        self._estimate.keep(state, smooth)
        state.control["reach"] = self.reach
        slope = 0 * state.x if self.secant is None else steps * self.secant
        state.predictor = Increment(slope, self.length / steps)
        self._estimate, self._rejections = None, 0

    def _growth(self, taken: float, cutbacks: int) -> float:
        assert self._estimate
        most = 1.0 if cutbacks or self._rejections else _MOST_GROWTH
        factor = _rounded(min(max(_SAFETY * self._estimate.factor, 0.5), most))
        return max(factor * taken, min(self._shortest, taken), self._least) / self.length

    @property
    def _shortest(self) -> float:
        return max(self._relaxation * 0.5**_MOST_HALVINGS, self._least)

    @property
    def _relaxation(self) -> float:
        """The shortest relaxation time in nominal steps of the present leg, but at most 1."""
        case, leg = self._structure.case, math.floor(self._state.committed.time)
        nominal, time = (
            case.duration(leg, leg + 1) / case.steps,
            self._structure.memory.shortest_time,
        )
        return time / nominal if time < nominal else 1.0

    @property
    def _least(self) -> float:
        """The shortest step that the pseudo-time can still tell from none."""
        return 8 * math.ulp(max(self._state.committed.time, 1e-30)) * self._structure.case.steps


def _rounded(factor: float) -> float:
    """Round down to a power of √2."""
    return math.sqrt(2) ** math.floor(2 * math.log2(factor))
