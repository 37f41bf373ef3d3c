"""The error bars in the records of a job's steps."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.uncertainty.adjoint import Adjoint, ModelSensitivity
from hyperkrig_fem.uncertainty.propagation import standard_deviations

_EVERY_STEP = 20_000
"""The most unknowns for which every step gets error bars. Above it, only the last step does."""


class ErrorBars:
    """Decides which steps get error bars, and adds them. Every method is collective.

    Attributes:
        possible: Whether every material has an energy, which the adjoint and draws need.
        uncertain: Whether the results get error bars, and some material is learned.
        sensitivities: Those of the last step that got error bars.
    """

    def __init__(self, structure: Structure, adjoint: Adjoint) -> None:
        self._case, self._adjoint = structure.case, adjoint
        self._every_step = structure.unknowns.count <= _EVERY_STEP
        models = [region.material.model for region in structure.regions]
        learned = any(isinstance(model, hk.Model) for model in models)
        self.possible = all(model.has_energy and not model.has_memory for model in models)
        self.uncertain = self._case.error_bars and self.possible and learned
        self.sensitivities: list[ModelSensitivity] = []
        if self._case.draws and not (self.possible and learned):
            raise hk.InputError(
                f"{self._case.path}: [output] draws needs a learned material, and all of them trained "
                'with method="energy". Remove it.'
            )

    def add_to(self, record: Record, last: bool) -> None:
        """Add standard deviations to the record of the state just converged to, or of rest."""
        quantities, at_rest = self._adjoint.quantities, not record["time"]
        if not (self._case.error_bars and self.possible):
            return
        if self.uncertain and not (self._every_step or last or at_rest):
            return
        self.sensitivities = [] if at_rest else self._adjoint.sensitivities()
        none = np.zeros((quantities.size, 0))
        std = standard_deviations([none, *(each.matrix for each in self.sensitivities)])
        if not np.isfinite(std).all():
            self.sensitivities = []
            failure = "An adjoint solve failed, so a step has no error bars."
            record.setdefault("warnings", {})["band"] = failure
            return
        if self.sensitivities:  # Leave out what is only rounding.
            std *= std > 1e-15 * quantities.scales()
        record["probes_std"] = quantities.named(std, "probes")
        record["reactions_std"] = quantities.named(std, "reactions")
        if self._case.until:
            record["load_factor_std"] = float(std[-1])
