"""What there is to know about a model before trusting it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hyperkrig.display import Line, percent, plus_minus
from hyperkrig.experiments.cleaning import volume
from hyperkrig.experiments.cleaning.pipeline import Cleaning
from hyperkrig.experiments.data import Data, data_from_arrays, in_unit
from hyperkrig.mechanics.tensors import stress_rotation
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.models.stability import survey
from hyperkrig.report.cross_validation import cross_validation, trains_slowly
from hyperkrig.report.memory.stability import on_stability_with_memory
from hyperkrig.report.memory.verdict import on_memory
from hyperkrig.report.scores import AGAIN, HELD_OUT, LEFT_OUT, TRAINING, Score, is_from_tests
from hyperkrig.report.untested import Untested, untested
from hyperkrig.training.diagnostics import scatter_notes

_POOR = 0.1
"""The relative error from which a fit or a prediction gets a warning."""
_POOR_PART = 0.15
"""That error over a part of a test's range."""
_COVERED = 0.8
"""The least share of a test that the 95 % band of a model from that test must cover."""


@dataclass(frozen=True)
class Findings:
    """The results of checking a model, from which the report and its verdict are written."""

    model: Model
    scores: list[Score]
    untested: list[Untested]
    furthest: float
    """The stretch out to which stability was surveyed."""
    limits: list[survey.Limit]
    notes: list[str]
    """What cleaning did to the curves, in sentences."""
    left_out: dict[str, list[list[float]]]
    """The rows that cleaning took from the training data and the others: see `Cleaning.left_out`."""
    memory: list[Line]
    """The statements on rates, times and softening."""

    @classmethod
    def of(cls, model: Model, others: Data | None) -> "Findings":
        """Check a model, also against `others`, which are converted and cleaned as its own data were."""
        done = model.info.get("cleaning", {})
        cleaning = Cleaning.of(model.settings.branch, model.settings.keep, model.settings.level)
        if model.has_memory:
            cleaning = Cleaning.for_memory(model.settings.keep)
        measured = model.data
        if others is not None:
            others = cleaning(in_unit(others, model.data.unit, "the model"))
            others = volume.as_declared(others, model.symmetry, is_isochoric(model))
            measured = model.data + data_from_arrays(Data, vars(others), model.data.unit)
        furthest = survey.horizon(model.data.C)
        scored, modes = Score.of_all(model, others), untested(model, measured)
        if not any(score.role == HELD_OUT for score in scored):
            scored += cross_validation(model)
        notes = list(dict.fromkeys([*done.get("notes", []), *cleaning.notes]))
        left_out = done.get("left_out", {}) | cleaning.left_out
        limits, memory = survey.survey(model, furthest), list(on_memory(model, scored, notes))
        return cls(model, scored, modes, furthest, limits, notes, left_out, memory)

    def verdict(self) -> list[Line]:
        """Return the statements that open the report."""
        on_data = [*self._on_the_fit(), *self._on_other_data()]
        lines = [*on_data, *self.memory, *self._on_modes(), self._on_stability()]
        if self.model.has_memory:
            lines.append(on_stability_with_memory(self.model, self.limits, self.furthest))
        return lines

    def _on_the_fit(self) -> Iterator[Line]:
        """Yield the error on the training data, and what training found amiss in them."""
        info = self.model.info
        own = [score for score in self.scores if score.role == TRAINING]
        worst = max(own, key=lambda score: score.error)
        poor = len(own) > 1 and worst.error >= _POOR and bool(worst.measured.any())
        note = f"; {percent(worst.error)} on {worst.name}" if poor else ""
        text = f"Error on the {info['samples']:,} training samples: {percent(info['error'])}{note}."
        yield info["error"] < _POOR and not poor, text
        # With memory, tests at different rates would pass for specimens, so slight scatter says nothing.
        notes = scatter_notes(self.model)
        yield from (line for line in notes if not (line[0] and self.model.has_memory))
        if info.get("cleaning", {}).get("rate_dependent") and not self.model.viscoelastic:
            yield (
                False,
                "The stress depends on the rate of strain. The model is the mean over the rates.",
            )
        for score in own if is_from_tests(self.model) else []:
            if score.covered < _COVERED and score.data.weight.min() >= self.model.data.weight.max():
                yield (
                    False,
                    f"The band covers only {percent(score.covered)} of its own data in {score.name}.",
                )
            if score.error < _POOR and (part := score.worst_part()) and part[0] >= _POOR_PART:
                text = f"The model misses {score.name} by {percent(part[0])} at strains from"
                yield False, f"{text} {percent(part[1])} to {percent(part[2])}."
        if info.get("asymmetry"):
            share = percent(info["asymmetry"])
            yield False, f"The data contradict the symmetry by {share} of the stress."
        if is_from_tests(self.model) and self.model.settings.prior is None:
            text = "This model's prior is unsafe in modes that were not tested, and its band is too"
            yield False, f"{text} narrow there. Train it again."

    def _on_other_data(self) -> Iterator[Line]:
        """Yield the error on each set of data that the scoring model was not trained on."""
        for score in (score for score in self.scores if score.role != TRAINING):
            text = f"Error on {score.name} ({score.role}): {percent(score.error)}"
            good, outside = score.error < _POOR, 1 - score.inside.mean()
            if score.role in (HELD_OUT, LEFT_OUT) and is_from_tests(self.model):
                text += f"; the band covers {percent(score.covered)} of it"
                # A test that was left out may be missed by more, if the band said so.
                foreseen = score.covered >= 0.9 and score.error < 2.5 * _POOR
                good |= score.role == LEFT_OUT and foreseen
            if outside and score.role not in (AGAIN, LEFT_OUT):
                text += f"; {percent(outside)} of it lies outside the training data"
                good &= bool(outside < 0.25) or is_from_tests(self.model)
            yield good, f"{text}."
        if all(score.role in (TRAINING, AGAIN) for score in self.scores):
            text = "No test could be held out, so nothing measured confirms a prediction."
            if trains_slowly(self.model):
                text += " This model trains too slowly for cross-validation: give held-out data."
            yield False, text

    def _on_modes(self) -> Iterator[Line]:
        """Yield a warning for each kind of test that the data lack, with the band there."""
        for kind in dict.fromkeys(mode.kind for mode in self.untested):
            modes = [mode for mode in self.untested if mode.kind == kind]
            axes = ", ".join(mode.axes for mode in modes)
            worst = max(modes, key=lambda mode: mode.band)
            band = plus_minus(worst.band)
            band = f"up to {band}" if len(modes) > 1 else band
            amount = "a shear" if kind.startswith("simple") else "a stretch"
            state = "Tested only part of the way" if all(m.partly for m in modes) else "Not tested"
            text = f"{state}: {kind} ({axes})." if axes else f"{state}: {kind}."
            whose = "relaxed, virgin model" if self.model.has_memory else "model"
            unsure = f"To {amount} of {worst.amount:.3g}, the {whose} is unsure by {band}"
            yield False, f"{text} {unsure} (95 % band)."

    def _on_stability(self) -> Line:
        """Return where stability is first lost. A loss within the data goes before any beyond them."""
        lost = [limit for limit in self.limits if limit.lost is not None]
        whose = " The material is taken as relaxed and virgin here." * self.model.has_memory
        if not lost:
            paths = f"on every path to a stretch of {self.furthest:.3g}"
            return True, f"Stable at every training state, and {paths}.{whose}"
        first = min(lost, key=lambda limit: (not limit.within, limit.lost))
        where = "within" if first.within else "beyond"
        return False, f"Loses stability {where} the data: {first}.{whose}"

    def moduli(self) -> dict[str, float]:
        """Return the engineering constants at rest, in the material's axes. With memory, they are relaxed."""
        frames, D = self.model.symmetry.frames(), self.model.voigt(np.eye(3))[2]
        Q = np.eye(6) if frames is None else stress_rotation(frames)
        D, volume = Q @ D @ Q.T, np.array([1, 1, 1, 0, 0, 0.0])
        if self.model.incompressible:
            isochoric = np.eye(6) - np.outer(volume, volume) / 3
            D = isochoric @ D @ isochoric
        with np.errstate(all="ignore"):
            S = np.linalg.pinv(D, rtol=1e-10)
            suffix = {n: "" if frames is None else f" {n}" for n in (1, 2, 3, 23, 13, 12)}
            moduli = {f"Young's modulus{suffix[i + 1]}": 1 / S[i, i] for i in range(3)}
            for v, (i, j) in enumerate([(1, 2), (0, 2), (0, 1)], start=3):
                moduli[f"Shear modulus{suffix[10 * i + j + 11]}"] = 1 / S[v, v]
            for i, j in [(1, 2), (0, 2), (0, 1)]:
                moduli[f"Poisson's ratio{suffix[10 * i + j + 11]}"] = -S[i, j] / S[i, i]
            bulk = np.inf if self.model.incompressible else 1 / (volume @ S @ volume)
            return moduli | {"Bulk modulus": bulk}
