"""The energy model, from data whose free sides depend on that very model."""

from dataclasses import replace

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.experiments.specimens import log_strain
from hyperkrig.models.domain import Domain
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.stability import survey
from hyperkrig.training.coverage import is_few_tests
from hyperkrig.training.energy_fit import Fitted, Request
from hyperkrig.training.flexible.fit import fit_energy
from hyperkrig.training.measurements import Settled, compare, relative_error
from hyperkrig.training.parametric.curves import Readings
from hyperkrig.training.parametric.posterior import FormsFit

_PASSES = 4
_POOR = 0.03
_SETTLED = 0.02
"""The change of the sides, over the strain, that ends the passes. A curve is off by its square."""


def energy_model(
    data: Data, stored: Data, request: Request, info: dict[str, object]
) -> EnergyModel:
    """Fit, solve for the sides with that material, and fit again at those states until they stay."""
    symmetry, isochoric, inputs = request.symmetry, request.incompressible, Inputs(request.symmetry)

    def domain(data: Data) -> Domain:
        return Domain.around(inputs, States.of(symmetry, data.C), isochoric)

    def model_of(fit: Fitted, stored: Data, domain: Domain) -> EnergyModel:
        posterior = replace(fit.posterior, bulk_modulus=np.array(request.bulk_modulus))
        parts = domain, fit.basis, posterior, fit.inputs.extras
        return EnergyModel(symmetry, stored, info | fit.info, *parts)

    near = domain(data)
    readings = (
        Readings.of(data) if not request.flexible and is_few_tests(data, inputs, near) else None
    )
    rows, forms = readings.data if readings else data, None
    tests = map(HomogeneousTest.from_code, set(data.mode) - {""})
    # While the sides move, a misfit may be theirs. So the tests are blamed for none until they rest.
    giving = any(lateral_stretches.depend_on_material(test, symmetry, isochoric) for test in tests)
    blame = not giving
    for left in reversed(range(_PASSES + 1)):
        if readings:
            forms = FormsFit.of(replace(readings, data=rows), request, forms, blame)
        fit = (
            forms.draft
            if forms
            else fit_energy(rows, inputs, isochoric, stored.C, request.progress)
        )
        model = model_of(fit, stored, near)
        before, rows = log_strain(rows.C), Settled.by(model, rows, isochoric)
        change, size = (np.linalg.norm(x, axis=1) for x in (log_strain(rows.C) - before, before))
        if left <= 1 or (change <= _SETTLED * np.maximum(size, 0.2 * size.max())).all():
            if blame or not forms or relative_error(model, rows, isochoric) < _POOR:
                break
            blame = True
    if forms and giving:
        plain = Settled.by(model, rows, isochoric).plain
        forms = forms.corrected(
            lambda fit: compare(model_of(fit, stored, near), plain, isochoric)[0]
        )
        model = model_of(forms.draft, stored, near)
    stored = Settled.by(model, stored, isochoric).plain
    fit = forms.finished(stored.C) if forms else fit
    model = model_of(fit, stored, domain(stored) if (data.mode != "").any() else near)
    model.info["stable"] = survey.grade(survey.survey(model, survey.horizon(stored.C)))
    return model
