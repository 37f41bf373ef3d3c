"""Choosing the kinds of memory that the data demand, and the branches that matter."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hyperkrig.training import constants
from hyperkrig.training.memory.fit import MemoryFit

_FLOWS = (1.0, 30.0, 500.0)
"""The values of c from which a fit with stress-dependent flow may start, as it can have several optima."""
_WEAK = (0.3, 0.1, 0.03)
"""Branches with less than these shares of the strongest one's effect are left out, on trial."""
_SAME_TIME = 1.5
"""Two networks whose times differ by less than this factor are one."""
_KEPT_LEVEL = 0.15
"""How far energy branches may move the equilibrium, as the spread of its logarithm. Without this, they could
take its place, and a fit could then give them any shape."""


def demanded(fit: MemoryFit, large_strains: bool) -> MemoryFit:
    """Give a fit the richer kinds of branch that the data demand, and drop the memory that they do not.

    With tests at `large_strains`, the Maxwell branches that it has come first. Then linear networks
    whose new chains may be stiffer are tried, then networks that flow in any way, and then energy
    branches beside the best.
    """
    if large_strains and fit.prior.has("network"):
        networks = replace(fit.prior, template=replace(fit.prior.template, maxwell=False))
        linear = _settled(replace(fit, prior=networks.including("q")))
        flowing, is_flow = (
            replace(linear, prior=linear.prior.including("c", "p")),
            fit.prior.names == "c",
        )
        starts = (
            replace(flowing, x=np.where(is_flow, c / fit.prior.medians, linear.x)) for c in _FLOWS
        )
        flowing = _settled(
            min((start.improved(5) for start in starts), key=lambda own: own.objective)
        )
        fit = _better(fit, _better(linear, flowing))
        richer = [_with_energy_branches(own) for own in ([fit] if fit is linear else [fit, linear])]
        fit = _better(fit, min(richer, key=lambda own: own.errors.misfit))
    for names in (["depth"], ["network", "energy"]):
        if fit.prior.has(names[0]):
            prior = fit.prior.without(np.isin(fit.prior.names, names))
            fit = _better(_settled(replace(fit, prior=prior)), fit)
    return fit


def _with_energy_branches(fit: MemoryFit) -> MemoryFit:
    prior = fit.prior.including("energy", "s", "onset")
    return (
        _settled(replace(fit, prior=prior, anchor=(fit.level, _KEPT_LEVEL)))
        if prior.has("energy")
        else fit
    )


def _settled(fit: MemoryFit) -> MemoryFit:
    """Fit, estimate the errors, and fit again with those."""
    return fit.improved(8).with_own_errors().improved(12).with_own_errors()


def _better(simple: MemoryFit, rich: MemoryFit) -> MemoryFit:
    """Return the richer fit only if it is more probable, and removes enough of the misfit to be worth having."""
    probable = replace(simple, errors=rich.errors).cost - rich.cost > constants.EVIDENCE
    most = constants.MISFIT_LEFT * simple.errors.misfit - constants.WORTH_HAVING
    return rich if probable and rich.errors.misfit < most else simple


def with_own_times(fit: MemoryFit) -> MemoryFit:
    """Let the networks' times move if the data demand it, and drop the branches that do little.

    The branches outside the tested times stay, since they hold the uncertainty about other times. So do the
    first and the last within them, from which the spectrum is carried on.
    """
    inner = np.zeros(len(fit.x), dtype=bool)
    for kind in ("network", "energy"):
        own = fit.prior.free & (fit.prior.decades_outside == 0) & (fit.prior.names == kind)
        inner[np.flatnonzero(own)[1:-1]] = True
    fit = _better(fit, _merged(_settled(replace(fit, prior=fit.prior.including("time")))))
    inner &= fit.prior.free
    count, effect = fit.memory.branches, np.zeros(len(inner))
    by_branch = fit.errors.whitener[:, None] * fit.response.by_memory(())[:, :count]
    effect[np.flatnonzero(fit.prior.free)[:count]] = (
        np.linalg.norm(by_branch, axis=0) * fit.memory.mean[:count]
    )
    for share in _WEAK:
        weak = inner & (effect < share * effect[inner].max(initial=0))
        if not weak.any():
            break
        simpler = replace(fit, prior=fit.prior.without(weak)).improved(8)
        if simpler.cost < fit.cost + constants.EVIDENCE / 2:
            return simpler
    return fit


def _merged(fit: MemoryFit) -> MemoryFit:
    """Join the networks whose times have come together."""
    prior = fit.prior
    moduli, times = (np.flatnonzero(prior.names == name) for name in ("network", "time"))
    values, gone = fit.x * prior.medians, np.zeros(len(fit.x), dtype=bool)
    order = [k for k in np.argsort(values[times]) if prior.free[times[k]]]
    for a, b in pairwise(order):
        if values[times[b]] < _SAME_TIME * values[times[a]]:
            both = values[moduli[[a, b]]]
            values[times[b]] = np.exp(np.average(np.log(values[times[[a, b]]]), weights=both))
            values[moduli[b]], gone[moduli[a]] = both.sum(), True
    if not gone.any():
        return fit
    return replace(fit, prior=prior.without(gone), x=values / prior.medians).improved(8)
