"""Choosing the kinds of memory that the data demand, and the branches that matter."""

from dataclasses import replace

import numpy as np

from hyperkrig.training import constants
from hyperkrig.training.memory.fit import MemoryFit

_FLOWS = (1.0, 30.0, 500.0)
"""The values of c from which a fit with stress-dependent flow may start, as it can have several optima."""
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
        fit = _better(fit, _better(linear, flowing), constants.WORTH_CHANGING)
        richer = [_with_energy_branches(own) for own in ([fit] if fit is linear else [fit, linear])]
        fit = _better(fit, min(richer, key=lambda own: own.errors.misfit), constants.WORTH_CHANGING)
    for names in (["depth"], ["network", "energy"]):
        if fit.prior.has(names[0]):
            prior = fit.prior.without(np.isin(fit.prior.names, names))
            fit = _better(_settled(replace(fit, prior=prior)), fit)
    return fit


def _with_energy_branches(fit: MemoryFit) -> MemoryFit:
    prior = fit.prior.including("energy", "s")
    return (
        _settled(replace(fit, prior=prior, anchor=(fit.level, _KEPT_LEVEL)))
        if prior.has("energy")
        else fit
    )


def _settled(fit: MemoryFit) -> MemoryFit:
    """Fit, estimate the errors, and fit again with those."""
    return fit.improved(8).with_own_errors().improved(12).with_own_errors()


def _better(simple: MemoryFit, rich: MemoryFit, gain: float = constants.WORTH_HAVING) -> MemoryFit:
    """Return the richer fit only if it is both more probable and removes a misfit of `gain`."""
    probable = replace(simple, errors=rich.errors).cost - rich.cost > constants.EVIDENCE
    left, before = rich.errors.misfit, simple.errors.misfit
    worth = before**2 - left**2 > gain**2 and left < constants.MISFIT_LEFT * before
    return rich if probable and worth else simple


def pruned(fit: MemoryFit) -> MemoryFit:
    """Drop the branches within the tested times that the fit can do without.

    The outer branches stay, since they hold the uncertainty about other times.
    """
    prior = fit.prior
    inner = prior.free & (prior.decades_outside == 0) & np.isin(prior.names, ["network", "energy"])
    count = fit.memory.branches
    by_branch = fit.errors.whitener[:, None] * fit.response.by_memory(())[:, :count]
    effect = np.zeros(len(inner))
    effect[np.flatnonzero(prior.free)[:count]] = (
        np.linalg.norm(by_branch, axis=0) * fit.memory.mean[:count]
    )
    for share in (0.1, 0.03):
        weak = inner & (effect < share * effect[inner].max(initial=0))
        if not weak.any():
            break
        simpler = replace(fit, prior=prior.without(weak)).improved(6)
        if simpler.cost < fit.cost + constants.EVIDENCE / 2:
            return simpler
    return fit
