"""Forms that resist a change of volume, alone or as one mechanism with the change of shape."""

from hyperkrig.models.inputs import I1, I2, LOG_J, J
from hyperkrig.training import blends
from hyperkrig.training.forms.form import Family, Form, Scope
from hyperkrig.training.forms.shapes import decay, line, parabola, ramp

_ALPHAS = (4, 8)
BLENDS = list(map(blends.plain_power_sum, _ALPHAS))


def families(scope: Scope) -> list[Family]:
    cells = [
        Form("cells", ((I1, line, 1), (LOG_J, line, -2)), 0.3, 1.5),
        Form("cell faces", ((I2, line, 1), (LOG_J, line, -4)), 0.02, 1.2),
        *scope.ramps("cell locking", I1, 0.03),
    ]
    for alpha in _ALPHAS:  # As in Hill's foam, these give a plateau in compression.
        j = scope.blend(blends.plain_power_sum(alpha))
        eased = decay(1 - 2 / alpha, 3 + scope.high[j])
        cells.append(Form(f"foam {alpha}", ((j, eased, 1), (LOG_J, line, -alpha)), 0.1, 1.5))
    return [Family("foam", 1.0, (*cells, *bulk(scope, 0.05)))]


def bulk(scope: Scope, share: float) -> tuple[Form, ...]:
    return (
        Form("bulk", ((J, parabola, 1),), share / 2, 2.0, True),
        Form("barrier", ((J, line, 1), (LOG_J, line, -1)), share / 2, 2.0, True),
        *(
            Form(f"packing {p}", ((LOG_J, ramp(p, scope.low[LOG_J]), 1),), 0.02, 2.0, True)
            for p in (2, 4, 8)
        ),
    )
