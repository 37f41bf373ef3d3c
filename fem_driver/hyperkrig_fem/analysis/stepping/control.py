"""What depends on whether a job is under load control or arc-length control. All is collective."""

from collections.abc import Iterator

from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.stepping.arc_length import ArcLength, arc_length_steps
from hyperkrig_fem.analysis.stepping.load_control import load_steps
from hyperkrig_fem.analysis.stepping.stepper import Step, Stepper


def converged_steps(stepper: Stepper, load_factors: list[float]) -> Iterator[Step]:
    """Yield each step from the current state on, given the load factors of the steps so far."""
    if stepper.structure.case.control == "load":
        return load_steps(stepper)
    return arc_length_steps(stepper, load_factors)


def is_at_end(newton: Newton) -> bool:
    """Whether the current state is the job's last."""
    case, state = newton.structure.case, newton.state
    if case.control == "load":
        return state.time >= len(case.history) - 1
    return ArcLength(newton.structure).is_at_end(state.x, state.time)


def solve_end_again(newton: Newton) -> str:
    """Find equilibrium from the current state, at the job's end. Return why that failed, or ""."""
    arc_length = newton.structure.case.control == "arc_length"
    constraint = ArcLength(newton.structure).end if arc_length else None
    return newton.solve(newton.state.x, newton.state.time, constraint)
