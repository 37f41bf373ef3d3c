"""Monte Carlo: solving a job's last state again with materials drawn from the posterior."""

from collections.abc import Callable

import numpy as np

from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Remarks
from hyperkrig_fem.analysis.stepping.control import converged_steps, solve_end_again
from hyperkrig_fem.analysis.stepping.stepper import Stepper
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError
from hyperkrig_fem.uncertainty.propagation import learned_models


def solve_draws(
    newton: Newton, quantities: Quantities, stable: bool, objection: Callable[[], str]
) -> list[Array | None]:
    """Return the quantities for each draw, or None where it finds no equilibrium. Collective.

    A draw starts from the job's last state. If that fails, or if that state is `stable` and the draw's
    is not, the draw is solved from rest. The job's state and its models are left as they were.
    `objection` is that of `Stepper`.
    """
    regions, state = newton.structure.regions, newton.state
    models, end = learned_models(region.material.model for region in regions), state.snapshot()

    def start_with(seed: int | None) -> None:
        """Go back to the job's end, with drawn materials, or for None with the job's own."""
        for number, (model, own) in enumerate(models):
            drawn = model if seed is None else model.draw(seed * len(models) + number)
            for i in own:
                regions[i].material.model = drawn
        state.restore(end)
        state.commit()

    found: list[Array | None] = []
    for seed in range(newton.structure.case.draws):
        start_with(seed)
        solved = not solve_end_again(newton) and not (stable and newton.stability.unstable_modes())
        solved = (solved and not objection()) or _solve_from_rest(newton, objection)
        if newton.stop():
            break
        found.append(quantities.values() if solved else None)
    start_with(None)
    return found


def _solve_from_rest(newton: Newton, objection: Callable[[], str]) -> bool:
    """Solve the whole job again, and return whether that succeeded."""
    newton.state.restore(newton.state.rest)
    newton.state.commit()
    try:
        list(converged_steps(Stepper(newton, objection=objection), [0.0]))
    except SolveError:
        return False
    return True


def summarise_draws(draws: list[Array | None], quantities: Quantities, with_load: bool) -> Remarks:
    """Return the means and standard deviations over the draws, and a warning of those that failed."""
    lines, solved = [], [values for values in draws if values is not None]
    found: dict[str, object] = {"solved": len(solved), "failed": len(draws) - len(solved)}
    if len(solved) < len(draws):
        lines.append(
            f"warning: {len(draws) - len(solved)} of {len(draws)} drawn materials found no "
            "equilibrium: the part may not bear its load, or may pass through itself. The draws' figures "
            "leave them out."
        )
    if len(solved) > 1:
        std = np.std(solved, axis=0, ddof=1)
        for suffix, values in (("", np.mean(solved, axis=0)), ("_std", std)):
            found |= {k + suffix: quantities.named(values, k) for k in ("probes", "reactions")}
            found |= {f"load_factor{suffix}": float(values[-1])} if with_load else {}
        lines.append(f"The standard deviations over {len(solved)} draws:")
        for quantity, place in quantities.places:
            if with_load or quantity.kind != "load_factor":
                lines.append(f"  {quantity.name}: {', '.join(f'{x:.2g}' for x in std[place])}")
    return Remarks(lines, {"draws": found})
