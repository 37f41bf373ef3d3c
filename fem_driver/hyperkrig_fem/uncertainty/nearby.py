"""Equilibrium very near a job's own, by modified Newton iterations with the tangent that the job has.

One solve with that tangent is the method of direct differentiation, and usually enough. But the tangent
jumps where a point is at its largest strain so far, or a node just touches. The iterations then slow
down, and full Newton iterations take over.
"""

from contextlib import suppress

import numpy as np

from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible

_TOLERANCE = 5e-4
"""The error that may remain, as a share of the forces by which two equilibria differ."""
_NEGLIGIBLE, _NOISE = 1e-10, 3e-9
"""Shares of the job's forces: an error that needs no iteration, and one that contact's rounding may leave."""
_CONTRACTION = 0.2
"""The old tangent serves as long as each iteration leaves at most this share of the error."""
_ITERATIONS = 12


def solve_nearby(newton: Newton, reference: Array | None) -> bool:
    """Move the current state to the equilibrium next to it, and return whether that was found. Collective.

    Args:
        reference: The nodal residual of the equilibrium that this one will be compared with. Only their
            difference needs to be resolved. With None the solution is as exact as rounding allows.
    """
    start = newton.state.snapshot()
    for full in (False, True):
        newton.state.restore(start)
        with suppress(Inadmissible):
            if _iterate(newton, reference, full):
                return True
    return False


def _iterate(newton: Newton, reference: Array | None, full: bool) -> bool:
    """Iterate with the last tangent, or if `full` with a new one each time. Return whether it converged."""
    equations, state, structure = newton.equations, newton.state, newton.structure
    rhs = equations.evaluate(state.x, state.time)
    force = max(newton.force, equations.force)
    goal = _NEGLIGIBLE * force
    if equations.error <= goal:
        return True
    if reference is not None:
        change = equations.unbalanced - reference
        difference = max(np.sqrt(structure.unknowns.dot(change, change)), equations.error)
        goal = max(goal, _TOLERANCE * difference)
    rtol = _TOLERANCE / 4 / (structure.contact.penalty_factor if structure.contact else 1)
    for _ in range(_ITERATIONS):
        if full:
            newton.linearise()
        step, before = -newton.linear.solve(rhs, rtol, counted=False), equations.error
        if not np.isfinite(structure.unknowns.dot(step, step)):
            return False
        equations.complete_step(step)
        rhs = equations.evaluate(state.x + step, state.time)
        if equations.error <= max(goal, equations.rounding):
            return True
        if equations.error > _CONTRACTION * before:
            # As in the job's own test, a small error that no longer falls is rounding.
            if equations.error <= max(_NOISE * force, 1e5 * equations.rounding * full):
                return True
            if not full:
                return False
    return False
