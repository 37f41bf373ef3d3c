"""Training an energy model: the choice of prior, and the iteration on the lateral stretches.

The lateral stretches of a lab test depend on the very material that is being learned. So training
is a fixed-point iteration: fit, solve for the traction-free lateral stretches with that fit, and fit
again at the new states.
"""

from dataclasses import replace

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.experiments.specimens import log_strain
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.models.domain import Domain
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.model import Model, TrainingSettings, with_info
from hyperkrig.models.stability import survey
from hyperkrig.training.coverage import is_few_tests
from hyperkrig.training.energy_fit import EnergyFit
from hyperkrig.training.flexible.fit import fit_flexible
from hyperkrig.training.measurements import TractionFreeData, compare
from hyperkrig.training.parametric.curves import LabCurves
from hyperkrig.training.parametric.hyperparameters import EmpiricalBayes
from hyperkrig.training.parametric.posterior import ParametricPosterior

_PASSES = 4
"""The most fits in the iteration."""
_CONVERGED = 0.02
"""The change of the states, over their strain, that ends the iteration. The observations are right to
first order in that change, so a curve is off by about its square."""


def train_energy(
    data: Data, stored: Data, symmetry: Symmetry, settings: TrainingSettings, progress: bool
) -> Model:
    """Return the energy model of `data`. It keeps `stored`, which may be a thinned copy of them.

    Unless `settings` name a prior, a few tests get the parametric one, and other data the flexible one.
    """
    isochoric, inputs = settings.incompressible, Inputs(symmetry)
    domain = Domain.around(inputs, States.of(symmetry, data.C), isochoric)
    if settings.prior is None:
        few_tests = is_few_tests(data, inputs, domain)
        settings = replace(settings, prior="parametric" if few_tests else "flexible")

    def model_of(fit: EnergyFit, stored: Data, domain: Domain) -> EnergyModel:
        parts = domain, fit.basis, fit.posterior, fit.inputs.extras
        return EnergyModel(symmetry, stored, settings, fit.info, *parts)

    curves = LabCurves.of(data) if settings.prior == "parametric" else None
    current = curves.data if curves else data
    parametric: ParametricPosterior | None = None
    tests = map(HomogeneousTest.from_code, set(data.mode) - {""})
    moving = any(lateral_stretches.depend_on_material(test, symmetry, isochoric) for test in tests)
    for _ in range(_PASSES):
        if curves:
            curves, last = replace(curves, data=current), parametric.tuned if parametric else None
            tuned = EmpiricalBayes.of(curves, symmetry, isochoric, last)
            parametric = ParametricPosterior.of(tuned)
            fit = parametric.mean_only()
        else:
            fit = fit_flexible(current, inputs, isochoric, stored.C, progress)
        model, before = model_of(fit, stored, domain), log_strain(current.C)
        current = TractionFreeData.of(model, current, isochoric)
        change, size = (np.linalg.norm(x, axis=1) for x in (log_strain(current.C) - before, before))
        if (change <= _CONVERGED * np.maximum(size, 0.2 * size.max())).all():
            break
    if parametric and moving:
        plain = TractionFreeData.of(model, current, isochoric).plain
        parametric = parametric.corrected(
            lambda fit: compare(model_of(fit, stored, domain), plain, isochoric)[0]
        )
        model = model_of(parametric.mean_only(), stored, domain)
    stored = TractionFreeData.of(model, stored, isochoric).plain
    if (data.mode != "").any():
        domain = Domain.around(inputs, States.of(symmetry, stored.C), isochoric)
    model = model_of(parametric.stabilised(stored.C) if parametric else fit, stored, domain)
    grade = survey.grade(survey.survey(model, survey.horizon(stored.C)))
    return with_info(model, model.info | {"stable": grade})
