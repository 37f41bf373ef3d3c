"""Training an energy model: the choice of prior, and the iteration on the lateral stretches.

The lateral stretches of a lab test depend on the very material that is being learned. So training
is a fixed-point iteration: fit, solve for the traction-free lateral stretches with that fit, and fit
again at the new states.
"""

from dataclasses import dataclass, replace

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
from hyperkrig.models.model import Model, TrainingSettings, domain_of, is_isochoric, with_info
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
    return EnergyTraining.of(data, stored, symmetry, settings, progress).finished()


@dataclass(frozen=True)
class EnergyTraining:
    """The result of the iteration, before a parametric fit is made stable and given its uncertainty."""

    model: EnergyModel
    parametric: ParametricPosterior | None
    solved: Data
    """The rows that were fitted, with their lateral stretches."""

    @classmethod
    def of(
        cls,
        data: Data,
        stored: Data,
        symmetry: Symmetry,
        settings: TrainingSettings,
        progress: bool,
        parametric: ParametricPosterior | None = None,
    ) -> "EnergyTraining":
        """Iterate, for the arguments of `train_energy`. A fit to nearly the same data may give the start."""
        isochoric, inputs = settings.incompressible, Inputs(symmetry)
        domain = Domain.around(inputs, States.of(symmetry, data.C), isochoric)
        if settings.prior is None:
            few_tests = is_few_tests(data, inputs, domain)
            settings = replace(settings, prior="parametric" if few_tests else "flexible")

        def model_of(fit: EnergyFit) -> EnergyModel:
            return _model(fit, symmetry, stored, settings, domain)

        curves = LabCurves.of(data) if settings.prior == "parametric" else None
        current = curves.data if curves else data
        tests = map(HomogeneousTest.from_code, set(data.mode) - {""})
        moving = any(
            lateral_stretches.depend_on_material(test, symmetry, isochoric) for test in tests
        )
        for _ in range(_PASSES):
            if curves:
                curves, last = (
                    replace(curves, data=current),
                    parametric.tuned if parametric else None,
                )
                tuned = EmpiricalBayes.of(curves, symmetry, isochoric, last)
                parametric = ParametricPosterior.of(tuned)
                fit = parametric.mean_only()
            else:
                fit = fit_flexible(current, inputs, isochoric, stored.C, progress)
            model, before = model_of(fit), log_strain(current.C)
            current = TractionFreeData.of(model, current, isochoric)
            change, size = (
                np.linalg.norm(x, axis=1) for x in (log_strain(current.C) - before, before)
            )
            if (change <= _CONVERGED * np.maximum(size, 0.2 * size.max())).all():
                break
        if parametric and moving:
            plain = TractionFreeData.of(model, current, isochoric).plain
            parametric = parametric.corrected(
                lambda fit: compare(model_of(fit), plain, isochoric)[0]
            )
            model = model_of(parametric.mean_only())
        return cls(model, parametric, current)

    def finished(self) -> EnergyModel:
        """Return the final model, with the domain of its own lateral stretches and its grade of stability."""
        model, symmetry, isochoric = self.model, self.model.symmetry, is_isochoric(self.model)
        stored, domain = TractionFreeData.of(model, model.data, isochoric).plain, domain_of(model)
        if (stored.mode != "").any():
            domain = Domain.around(Inputs(symmetry), States.of(symmetry, stored.C), isochoric)
        if self.parametric:
            model = _model(
                self.parametric.stabilised(stored.C), symmetry, stored, model.settings, domain
            )
        else:
            model = replace(model, data=stored, _domain=domain)
        grade = survey.grade(survey.survey(model, survey.horizon(stored.C)))
        return with_info(model, model.info | {"stable": grade})


def _model(
    fit: EnergyFit, symmetry: Symmetry, stored: Data, settings: TrainingSettings, domain: Domain
) -> EnergyModel:
    parts = domain, fit.basis, fit.posterior, fit.inputs.extras
    return EnergyModel(symmetry, stored, settings, fit.info, *parts)
