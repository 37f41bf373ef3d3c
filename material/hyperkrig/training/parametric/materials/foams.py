"""Forms that resist a change of volume, alone or as one mechanism with the change of shape."""

from hyperkrig.models.inputs import I1, I2, LOG_J, J
from hyperkrig.training import blends
from hyperkrig.training.parametric.energy_terms import Family, Form, Parts, Scope
from hyperkrig.training.parametric.shapes import decay, eased, line, parabola, ramp

_ALPHAS = (4, 8)
_STEPS = ((8, 2), (8, 8), (16, 2), (16, 8))
BLENDS = [*map(blends.plain_power_sum, _ALPHAS), *(blends.plain_ridge(*step) for step in _STEPS)]


def families(scope: Scope) -> list[Family]:
    faces = Form("cell faces", ((I2, line, 1), (LOG_J, line, -4)), 0.02, 1.2)
    locking = scope.ramps("cell locking", I1, 0.03)
    return [Family("foam", 1.0, (*_of_stretches(scope), faces, *locking, *bulk(scope, 0.05)))]


def _of_stretches(scope: Scope) -> list[Form]:
    """Sums of one function of each stretch, whose Poisson's ratio is zero."""
    forms = [Form("cells", ((I1, line, 1), (LOG_J, line, -2)), 0.3, 1.5)]
    for alpha in _ALPHAS:  # As in Hill's foam, these give a plateau in compression.
        j = scope.blend(blends.plain_power_sum(alpha))
        parts: Parts = (
            (j, eased(1 - 2 / alpha, max(scope.tested[j], 1.0)), 1),
            (LOG_J, line, -alpha),
        )
        forms.append(Form(f"foam {alpha}", parts, 0.3 / alpha**0.5, 1.5, True))
    # Walls that buckle in compression, and in tension go taut and then yield.
    for alpha, s in _STEPS:
        j = scope.blend(blends.plain_ridge(alpha, s))
        parts = ((j, decay(1, 1.0), 1), (LOG_J, line, -alpha / (1 + s)))
        forms.append(Form(f"walls {alpha}, {s}", parts, 0.1, 1.5, True))
    return forms


def bulk(scope: Scope, share: float) -> tuple[Form, ...]:
    return (
        Form("bulk", ((J, parabola, 1),), share / 2, 2.0, True),
        Form("barrier", ((J, line, 1), (LOG_J, line, -1)), share / 2, 2.0, True),
        *(
            Form(f"packing {p}", ((LOG_J, ramp(p, scope.low[LOG_J]), 1),), 0.02, 2.0, True)
            for p in (2, 4, 8)
        ),
    )
