"""The error bars in the records of a job's steps."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.uncertainty.adjoint import Adjoint, ModelSensitivity
from hyperkrig_fem.uncertainty.forward import ForwardSensitivities, forget_directions
from hyperkrig_fem.uncertainty.propagation import standard_deviations

_EVERY_STEP = 20_000
"""The most unknowns for which the adjoint gives every step error bars. Above it, only the last step."""
_ADJOINT_ROUNDING, _DIFFERENCES_ROUNDING = 1e-15, 1e-6
"""The relative standard deviation that is only rounding, by the adjoint and by finite differences."""


class ErrorBars:
    """Decides which steps get error bars and by which method, and adds them. Every method is collective.

    An elastic job uses the adjoint of each state. A job with memory follows forward sensitivities.

    Attributes:
        possible: Whether every material has an energy, which error bars and draws need.
        uncertain: Whether the results get error bars, and some material is learned.
        sensitivities: The adjoint's, of the last step that got error bars.
    """

    def __init__(self, newton: Newton, adjoint: Adjoint) -> None:
        structure = newton.structure
        self._newton, self._case, self._adjoint = newton, structure.case, adjoint
        self._every_step = structure.unknowns.count <= _EVERY_STEP
        models = [region.material.model for region in structure.regions]
        learned = any(isinstance(model, hk.Model) for model in models)
        self.possible = all(model.has_energy for model in models)
        self.uncertain = self._case.error_bars and self.possible and learned
        self.sensitivities: list[ModelSensitivity] = []
        if self._case.draws and not (self.possible and learned):
            raise hk.InputError(
                f"{self._case.path}: [output] draws needs a learned material, and all of them trained "
                'with method="energy". Remove it.'
            )
        follows = self.uncertain and structure.memory
        self._forward = ForwardSensitivities(newton, adjoint.quantities) if follows else None

    def start(self) -> list[str]:
        """Prepare to go on from the committed state. Return lines for the log."""
        return self._forward.start() if self._forward else []

    def follow(self) -> None:
        """Follow the history through the step just solved, before the job commits it."""
        if self._forward:
            self._forward.follow()
        else:
            forget_directions(self._newton)

    def add_to(self, record: Record, last: bool) -> None:
        """Add standard deviations to the record of the state just converged to, or of rest."""
        if not (self._case.error_bars and self.possible):
            return
        quantities = self._adjoint.quantities
        if not (self.uncertain and record["time"]):
            self._add(record, np.zeros(quantities.size), 0)
        elif self._forward and self._forward.matrix is not None:
            self._add(record, standard_deviations([self._forward.matrix]), _DIFFERENCES_ROUNDING)
        elif self._forward:
            record.setdefault("warnings", {})["band"] = self._forward.failure
        elif self._every_step or last:
            self.sensitivities = self._adjoint.sensitivities()
            std = standard_deviations(each.matrix for each in self.sensitivities)
            if np.isfinite(std).all():
                self._add(record, std, _ADJOINT_ROUNDING)
            else:
                self.sensitivities = []
                failure = "An adjoint solve failed, so a step has no error bars."
                record.setdefault("warnings", {})["band"] = failure

    def _add(self, record: Record, std: Array, rounding: float) -> None:
        """Put standard deviations into a record, without those below this share of their results."""
        quantities = self._adjoint.quantities
        if rounding:
            std = std * (std > rounding * quantities.scales())
        record["probes_std"] = quantities.named(std, "probes")
        record["reactions_std"] = quantities.named(std, "reactions")
        if self._case.until:
            record["load_factor_std"] = float(std[-1])
