"""Monte Carlo: solving a job again with materials drawn from the posterior.

An elastic job needs only its last state again. With memory, each draw goes through the whole history.
"""

from collections.abc import Callable

import numpy as np

from hyperkrig_fem.analysis.history import ends_a_leg
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record, Remarks, shown_time
from hyperkrig_fem.analysis.stepping.control import converged_steps, solve_end_again
from hyperkrig_fem.analysis.stepping.stepper import Stepper
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError
from hyperkrig_fem.uncertainty.propagation import learned_models


def drawn_steps(structure: Structure, steps: list[Record]) -> list[Record]:
    """Return the steps at which draws give their results: the last, or with memory the end of each leg."""
    if not structure.memory:
        return steps[-1:]
    return [step for step in steps[1:] if ends_a_leg(structure.case, step["time"])]


def solve_draws(
    newton: Newton, quantities: Quantities, steps: list[Record], objection: Callable[[], str]
) -> list[Array | None]:
    """Return each draw's quantities, a row for each of `drawn_steps`, or None if it fails. Collective.

    A draw first takes the job's own way. If that fails, or ends unstable where the job is stable, the
    draw finds its own steps from rest. The job's state and its models are left as they were.
    `objection` is that of `Stepper`.
    """
    regions, state, force = newton.structure.regions, newton.state, newton.force
    own, end = [region.material.model for region in regions], state.snapshot()
    models = learned_models(own)
    found: list[Array | None] = []
    for seed in range(newton.structure.case.draws):
        state.restore(end)
        state.commit()
        for number, (model, indices) in enumerate(models):
            drawn = model.draw(seed * len(models) + number)
            for i in indices:
                regions[i].material.model = drawn
        stepper = Stepper(newton, objection=objection)
        if newton.structure.memory:
            rows = _solve_job_steps(stepper, quantities, steps)
        else:
            failed = solve_end_again(newton) or _has_lost_stability(stepper, steps[-1])
            rows = [] if failed or objection() else [quantities.values()]
        rows = rows or _solve_from_rest(stepper, quantities)
        newton.force = force
        if newton.stop():
            break
        found.append(np.array(rows) if rows else None)
    for region, original in zip(regions, own, strict=True):
        region.material.model = original
    state.restore(end)
    state.commit()
    return found


def _solve_job_steps(stepper: Stepper, quantities: Quantities, steps: list[Record]) -> list[Array]:
    """Take the job's steps from rest, halving any that fails. Return the quantities at each leg's end."""
    state, case, rows = stepper.state, stepper.structure.case, []
    state.restore(state.rest)
    state.commit()
    rate = None
    for step in steps[1:]:
        targets = [step["time"]]
        while targets:
            start = state.committed
            length = targets[-1] - start.time
            if not stepper.attempt(None if rate is None else length * rate, targets[-1]):
                rate = (state.x - start.x) / length
                if ends_a_leg(case, targets.pop()):
                    if _has_lost_stability(stepper, step):
                        return []
                    rows.append(quantities.values())
                    rate = None
                stepper.accept(None)
                continue
            halfway = start.time + length / 2
            if (
                len(targets) > case.solver.cutbacks
                or halfway == start.time
                or stepper.newton.stop()
            ):
                return []
            targets, rate = [*targets, halfway], None
    return rows


def _solve_from_rest(stepper: Stepper, quantities: Quantities) -> list[Array]:
    """Solve the whole job again. Return the quantities at `drawn_steps`, or none if that fails."""
    state, structure, rows = stepper.state, stepper.structure, []
    state.restore(state.rest)
    state.commit()
    try:
        for step in converged_steps(stepper, [0.0]):
            if structure.memory and ends_a_leg(structure.case, step.time):
                rows.append(quantities.values())
    except SolveError:
        return []
    return rows if structure.memory else [quantities.values()]


def _has_lost_stability(stepper: Stepper, step: Record) -> bool:
    """Whether the state just solved for is unstable, though the job's was stable at this step."""
    return step.get("unstable_modes") == 0 and bool(stepper.count_unstable_modes())


def summarise_draws(
    draws: list[Array | None], quantities: Quantities, steps: list[Record], structure: Structure
) -> Remarks:
    """Return the means and standard deviations over the draws, and a warning of those that failed."""
    lines, solved = [], [values for values in draws if values is not None]
    found: dict[str, object] = {"solved": len(solved), "failed": len(draws) - len(solved)}
    if len(solved) < len(draws):
        lines.append(
            f"warning: {len(draws) - len(solved)} of {len(draws)} drawn materials found no "
            "equilibrium: the part may not bear its load, or may pass through itself. The draws' figures "
            "leave them out."
        )
    if len(solved) < 2:
        return Remarks(lines, {"draws": found})
    with_load, legs = bool(structure.case.until), []
    means, deviations = np.mean(solved, axis=0), np.std(solved, axis=0, ddof=1)
    for step, mean, std in zip(drawn_steps(structure, steps), means, deviations, strict=True):
        figures: dict[str, object] = {}
        for suffix, values in (("", mean), ("_std", std)):
            figures |= {k + suffix: quantities.named(values, k) for k in ("probes", "reactions")}
            figures |= {f"load_factor{suffix}": float(values[-1])} if with_load else {}
        found |= figures
        legs.append({"time": shown_time(step), **figures})
        when = f", at time {shown_time(step):.6g}" if structure.memory else ""
        lines.append(f"The standard deviations over {len(solved)} draws{when}:")
        bars = {"probes": step.get("probes_std"), "reactions": step.get("reactions_std")}
        for quantity, place in quantities.places:
            if with_load or quantity.kind != "load_factor":
                own = bars.get(quantity.kind) if structure.memory else None
                beside = f"  (the job's ± {_listed(own[quantity.name])})" if own else ""
                lines.append(f"  {quantity.name}: {_listed(std[place].tolist())}{beside}")
    return Remarks(lines, {"draws": found | ({"legs": legs} if structure.memory else {})})


def _listed(values: list[float]) -> str:
    return ", ".join(f"{x:.2g}" for x in values)
