"""Families whose energy depends on the change of shape alone: rubbers, gels and soft tissue."""

from dataclasses import replace

import numpy as np

from hyperkrig.models.inputs import I1_BAR, I2_BAR
from hyperkrig.training import blends
from hyperkrig.training.parametric.energy_terms import Family, Form, Parts, Scope, scaled
from hyperkrig.training.parametric.shapes import decay, exponential, line, strut

_RIDGE_RATIO = 8.0
_RIDGES = (1 / _RIDGE_RATIO, 1.0, _RIDGE_RATIO)
_ALPHAS = (4, 8, 16, -4, -8, -16)
BLENDS = [*map(blends.ridge, _RIDGES), *map(blends.power_sum, _ALPHAS)]


def families(scope: Scope) -> list[Family]:
    """The usual one comes first."""
    # A tensile curve always fits Mooney's law, which is far too stiff in biaxial tension.
    mooney = Form("Mooney", scope.each(I2_BAR, line), 3.0, 2.0)
    lasting = replace(mooney, share=min(0.04 * (1 + scope.high[I1_BAR] / 2), 1), spread=0.5)
    tissue = network(scope, 0.3, 2 + 6 / scope.high[I1_BAR], 0.3, 0.5, 0.7)
    found = [
        Family("network", 1.0, network(scope)),
        Family("Fung", 0.15, (*tissue, *exponentials(scope, I1_BAR, 0.12))),
    ]
    if scope.inputs.fibres:  # They can mimic the rarer ones.
        return found
    found += [
        Family("entangled network", 0.15, network(scope, chains=0.7, tubes=3)),
        # Stiffening chains can hide from a tensile curve an entanglement that fades slowly.
        Family("hidden entanglement", 0.25, network(scope, fillers=0.3, tubes=0.2, areas=5)),
        Family("lasting entanglement", 0.06, (*network(scope, 1, 1, 0.3, 0.2), lasting)),
        Family("free network", 0.1, network(scope, fillers=0.3, tubes=0.1, areas=0.2)),
        Family("filled network", 0.2, network(scope, fillers=8, tubes=0.5)),
        Family("Mooney–Rivlin", 1e-4, (*network(scope), mooney)),
    ]
    for alpha in _ALPHAS:
        own = (ogden(scope, alpha, 0.3), ogden(scope, alpha, 1.5 if scope.one_mode else 20.0))
        alone, beside = network(scope, 0.15, 0.3, 0.3, 0.15, 0.3), network(scope, locking=0.3)
        found.append(Family(f"Ogden {alpha}", 0.015, alone + own, leaning=True))
        found.append(Family(f"network, Ogden {alpha}", 0.005, beside + own, leaning=True))
    return found


def network(
    scope: Scope,
    chains: float = 1,
    locking: float = 1,
    fillers: float = 1,
    tubes: float = 1,
    areas: float = 1,
) -> tuple[Form, ...]:
    """A rubber's mechanisms, each with its usual share times the factor given."""
    reach = scope.high[I1_BAR]
    locked = 0.05 * reach / (reach + 3)  # Chains lock at large stretch, not at small.
    stiffening = [
        *scope.ramps("locking", I1_BAR, locked),
        # A silicone stiffens for a while, and then less and less.
        Form("root of I1", scope.each(I1_BAR, decay(-0.5, 10.0)), locked / 2, 2.0),
        *(
            Form(f"yielding {part}", scope.each(I1_BAR, strut(part * reach)), locked / 3, 2.0)
            for part in (0.15, 0.5)
        ),
    ]
    softening = [
        Form(f"filler {power}, {knee}", scope.each(I1_BAR, decay(power, knee)), 0.015, 1.5)
        for power, knee in ((0.5, 0.01), (2, 0.05), (2, 0.4), (2, 3.0), (0.5, 3.0))
    ]
    # Entanglements soften a tensile curve, and stiffen biaxial tension.
    entanglements = [
        Form("tube 1", _stretches(scope, 1.0), 0.08, 1.0),
        Form("tube 0", _stretches(scope, 0.0), 0.06, 1.0),
        Form("tube -1", _stretches(scope, -1.0), 0.025, 1.0),
        Form("log of I2", scope.each(I2_BAR, decay(1, 3.0)), 0.03, 1.2),
        Form("root of I2", scope.each(I2_BAR, decay(0.5, 3.0)), 0.018, 1.0),
    ]
    # A tensile curve hardly sees these, so their priors decide.
    unseen = [
        Form("I2", scope.each(I2_BAR, line), 0.03, 1.1),
        Form("I2, waning", scope.each(I2_BAR, decay(1, 40.0)), 0.04, 1.0),
    ]
    return (
        Form("chains", scope.each(I1_BAR, line), 0.5 * chains, 1.2),
        *scaled(stiffening, locking),
        *scaled(softening, fillers),
        *scaled(entanglements, tubes),
        *scaled(unseen, areas),
    )


def exponentials(scope: Scope, j: int, share: float) -> list[Form]:
    """Fung's exp Q, for several rates. The rate zero of Ī1 is the chains."""
    blended, end = j != I1_BAR, scope.high[j]
    return [
        Form(f"Fung {j}, {rate}", scope.each(j, exponential(rate, end)), share, 1.8, blended)
        for rate in (0, 0.7, 1.5, 3, 6, 12)[not blended :]
    ]


def ogden(scope: Scope, alpha: int, reach: float) -> Form:
    """Σ λ̄^α, up to `reach` times its size in the data. Then it is that sum's root, as gentle as λ²."""
    j = scope.blend(blends.power_sum(alpha))
    eased = decay(1 - 2 / abs(alpha), 3 + reach * scope.high[j])
    return Form(f"Ogden {alpha}, {reach}", scope.each(j, eased), 0.3, 1.5, True)


def _stretches(scope: Scope, alpha: float) -> Parts:
    """Σ λ̄^α, for |α| < 2. The ridges that are nearly Ī1 or Ī2 are taken as those."""
    parts = []
    for s in _RIDGE_RATIO ** np.arange(-12.0, 13):
        j = scope.blend(blends.ridge(s)) if s in _RIDGES else I1_BAR if s > 1 else I2_BAR
        knee = blends.ridge_knee(s)
        parts.append((j, decay(1, knee), s ** (alpha / 2) / knee))
    return tuple(parts)
