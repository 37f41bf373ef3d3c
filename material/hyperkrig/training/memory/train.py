"""Training with memory: the alternation between the memory and the equilibrium."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import DMA_AMPLITUDE, Data, joined
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.material import Material
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.memory.parameters import Memory
from hyperkrig.models.model import TrainingSettings
from hyperkrig.models.posterior import Posterior
from hyperkrig.training.energy_model import EnergyTraining
from hyperkrig.training.measurements import TractionFreeData, compare
from hyperkrig.training.memory import selection
from hyperkrig.training.memory.fit import MemoryFit
from hyperkrig.training.memory.observations import Errors, HistoryObservations, is_table, tests_of
from hyperkrig.training.memory.posterior import final_model, with_memory
from hyperkrig.training.memory.prior import MemoryPrior, tested_times

_FIRST_SHARE, _FIRST_SPREAD = 0.6, 0.7
"""The share of a viscoelastic test's stress that is first taken for its equilibrium, and the standard
deviation of its logarithm."""
_LINEAR_STRAINS = np.linspace(0.002, 0.01, 5)
"""The strains at which a DMA table's relaxed modulus enters the training of the equilibrium."""


def train_memory(
    data: Data, stored_rows: int, symmetry: Symmetry, settings: TrainingSettings
) -> MemoryModel | None:
    """Return the model with the memory that `settings` ask for, or None if the data show none."""
    tests, isochoric = tests_of(data), settings.incompressible
    tested = tested_times(tests) if settings.viscoelastic else np.zeros(2)
    if settings.viscoelastic and not tested.all():
        raise InputError(
            "viscoelastic needs to know how fast the tests ran, and no curve has times. Give a time "
            "column, or the strain per second as `rate`. For softening that does not depend on rate, "
            "use mullins alone."
        )

    few_tests = replace(settings, prior="parametric")

    def equilibrium(curves: Sequence[Data], start: EnergyTraining | None) -> EnergyTraining:
        own, parametric = joined(curves), start.parametric if start else None
        return EnergyTraining.of(own, own, symmetry, few_tests, False, parametric)

    trained = equilibrium([_first_guess(test, settings.viscoelastic) for test in tests], None)
    fit = _first_fit(tests, trained, tested)
    if not fit.prior.free.any():
        return None
    for last in (False, True):
        model = _certain(trained, fit)
        curves = _equilibrium_curves(fit, model.relaxed(), isochoric)
        trained = equilibrium(curves, trained if last else None)
        assert trained.parametric
        observed = HistoryObservations.of(tests, model, isochoric)
        same_gauges = len(observed.values) == len(fit.residual)
        errors = Errors.of(observed, fit.residual if same_gauges else None)
        fit = MemoryFit.start(observed, errors, trained.parametric, fit.prior, fit.x, fit.anchor)
        fit = fit.improved().with_own_errors()
        fit = fit.improved() if last else selection.with_own_times(fit)
    return final_model(trained, fit, data if len(data) <= stored_rows else joined(tests))


def _first_fit(tests: Sequence[Data], trained: EnergyTraining, tested: Array) -> MemoryFit:
    """Fit the memory about a rough equilibrium, and choose its kinds."""
    assert trained.parametric
    settings = trained.model.settings
    observed = HistoryObservations.of(tests, trained.model, settings.incompressible)
    softening = ["depth", "m", "beta"] if settings.mullins else []
    prior = _prior(observed, trained, tested).including("network", *softening)
    errors, x = Errors.of(observed, None), np.ones(len(prior.free))
    anchor = float(trained.model.energy(prior.template.reference)), _FIRST_SPREAD
    fit = MemoryFit.start(observed, errors, trained.parametric, prior, x, anchor).improved(10)
    timed = any(np.isfinite(test.time).all() for test in tests)
    return selection.demanded(fit.with_own_errors().improved(10).with_own_errors(), timed)


def _first_guess(test: Data, viscoelastic: bool) -> Data:
    """Return a rough equilibrium curve: a share of the stress wherever the strain is at a new high."""
    if is_table(test):
        return _linear_curve(test, np.nanmin(test.stress) / DMA_AMPLITUDE * 0.8)
    size = np.linalg.norm(test.F - np.eye(3), axis=(1, 2))
    own = test[size >= 0.995 * np.maximum.accumulate(size)]
    own.stress *= _FIRST_SHARE if viscoelastic and np.isfinite(own.time).all() else 1
    return own


def _linear_curve(table: Data, modulus: float) -> Data:
    """Return a neo-Hookean curve at small strains, in the mode of a DMA table, with this modulus."""
    test, x = HomogeneousTest.from_code(table.mode[0]), _LINEAR_STRAINS
    stress = modulus * (x if test.mode == "simple_shear" else (1 + x - (1 + x) ** -2) / 3)
    curve = Data.from_curve(test.mode, None, stress, strain=x, measure="nominal", axes=test.axes)
    curve.name, curve.unit = np.full(len(x), table.name[0]), table.unit
    return curve


def _prior(observed: HistoryObservations, trained: EnergyTraining, tested: Array) -> MemoryPrior:
    """Return the prior, scaled to the first guess of the equilibrium at its most strained state."""
    assert trained.parametric
    C = trained.solved.C
    energy, none = trained.model.energy(C), np.empty(0)
    reference, porous = C[energy.argmax()], trained.parametric.tuned.prior.tested.porous
    template = Memory(none, none, none, none, reference, porous, tested, maxwell=True)
    neo_hooke = (np.trace(reference) - 3 - np.log(np.linalg.det(reference))) / 2
    return MemoryPrior.of(observed.tests, template, energy.max(), energy.max() / neo_hooke)


def _certain(trained: EnergyTraining, fit: MemoryFit) -> MemoryModel:
    """Return the fit as a material without uncertainty."""
    posterior = Posterior.certain(fit.energy.weights @ fit.amounts)
    return with_memory(replace(trained.model, posterior=posterior), fit.memory)


def _equilibrium_curves(fit: MemoryFit, relaxed: Material, isochoric: bool) -> list[Data]:
    """Return the tests as the relaxed, virgin material would give them, with their share of the residual."""
    observed, response, curves = fit.observed, fit.response, []
    for number, test in enumerate(observed.tests):
        curve = _linear_curve(test, 1.0) if is_table(test) else test[:]
        solved = TractionFreeData.of(relaxed, curve, isochoric)
        stress = compare(relaxed, solved, isochoric)[0]
        if not is_table(test):
            own = observed.test == number
            share = np.linalg.norm(response.equilibrium[own]) / np.linalg.norm(response.values[own])
            stress[observed.row[own], observed.component[own]] += min(share, 1) * fit.residual[own]
        curve.stress = np.where(np.isnan(curve.stress), np.nan, stress.reshape(-1, 3, 3))
        curves.append(curve[np.abs(solved.C - np.eye(3)).max(axis=(1, 2)) > 1e-7])
    return curves
