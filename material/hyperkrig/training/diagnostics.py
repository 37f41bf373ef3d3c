"""Checks of a trained model against its data: a contradicted symmetry, and other warnings."""

from collections.abc import Iterator

import numpy as np

from hyperkrig.display import percent
from hyperkrig.experiments.data import Data, joined
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.symmetry import Orthotropic
from hyperkrig.mechanics.tensors import Array, stress_rotation, to_voigt
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.training.coverage import thinned
from hyperkrig.training.measurements import compare, measurement_equations
from hyperkrig.training.memory.observations import HistoryObservations, is_table, tests_of

_POOR = 0.25
"""The relative error on the training data that earns a warning."""
_LARGE = 0.1
"""The scatter of specimens, and the difference between two tests, that earn a warning."""
_LEAST_ASYMMETRY = 0.01
"""The least share of the stress that is reported as contradicting the symmetry."""
_LEAST_ASYMMETRY_OF_CURVES = 0.04
"""That share for lab curves. Two specimens of one material often differ by this much."""


def scatter_notes(model: Model) -> Iterator[tuple[bool, str]]:
    """Yield sentences on repeated specimens and on tests that disagree, each with whether that is slight."""
    info, scatter = model.info, model.noise.scatter
    if info.get("repeats") and scatter and not info.get("cleaning", {}).get("rate_dependent"):
        text = f"Specimens of one test scatter by {percent(scatter)}. The model is their mean, and its band "
        yield (
            scatter <= _LARGE,
            f"{text}includes the scatter.{_listed(info.get('specimens', {}), 'that mean')}",
        )
    if (offsets := info.get("disagreement")) and not info["asymmetry"]:
        text = f"The tests disagree, as if their specimens scatter.{_listed(offsets, 'the model')}"
        if (model.data.specimen == "").all() and (model.data.weight == 1).all():
            text += (
                " The model is a compromise, so the test at fault need not stand out. To find it, label "
                "each test's specimen, as with `specimen=A`. Give a test that you trust less `weight=0.1`."
            )
        yield np.ptp([*offsets.values()]) <= _LARGE, text


def memory_summary(model: Model) -> Iterator[str]:
    """Yield a sentence on each kind of memory that a model has."""
    if not isinstance(model, MemoryModel):
        return
    if model.viscoelastic:
        times, (shortest, longest) = model.relaxation_times, model.tested_times
        slow, fast = model.moduli([0, 1e3 / times[0]])[0]
        span = (
            f"{len(times)} relaxation times from {times[0]:.3g} to"
            if times[1:].size
            else "a relaxation time of"
        )
        flow = " The flow is faster under higher stress." * bool(model.law.c > 0)
        modulus = f"{fast:.3g} to {slow:.3g} {model.data.unit}".strip()
        yield (
            f"Found viscoelasticity, with {span} {times[-1]:.3g} s. The shear modulus relaxes from "
            f"{modulus}.{flow} The tests show times from {shortest:.3g} to {longest:.3g} s."
        )
    if model.mullins:
        C = model.data.C
        lost = model.softening(model.step(C, model.initial_state(len(C)), np.inf)[2]).max()
        yield (
            f"Found Mullins softening. After the largest tested strain, the relaxed stiffness at rest is "
            f"{percent(lost)} lower."
        )


def _listed(offsets: dict[str, float], reference: str) -> str:
    """Return a sentence on the four tests that differ most from a reference, if by 1 % or more."""
    worst = sorted((x for x in offsets.items() if abs(x[1]) >= 0.01), key=lambda x: -abs(x[1]))[:4]
    tests = [f"{name} is {percent(abs(x))} {'stiffer' if x > 0 else 'softer'}" for name, x in worst]
    return f" Beside {reference}, {'; '.join(tests)}." if tests else ""


def training_warnings(model: Model) -> Iterator[str]:
    """Yield the warnings for a model's user, which put what its `info` records into words."""
    info = model.info
    yield from (text for slight, text in scatter_notes(model) if not slight)
    if info["asymmetry"]:
        yield (
            f"The data contradict the symmetry {model.symmetry.name}: {100 * info['asymmetry']:.2g} % "
            "of the stress follows the strain in a way that it forbids. Check the symmetry, its "
            "axes, and the order and measure of the stress components."
        )
    elif info["error"] > _POOR + (model.noise.scatter if info.get("repeats") else 0):
        # Real tissues can miss by a quarter. A wrong unit or column misses by far more.
        kind = "material with this memory and" if model.has_memory else "elastic material of this"
        cause = f"No one {kind} symmetry gives them all."
        if info["error"] > 2 * _POOR or np.ptp([0, *info.get("disagreement", {}).values()]) > 0.9:
            cause = "Check that each file has the right mode, columns, sign and unit."
        yield f"The model misses its own data by {100 * info['error']:.0f} %. {cause}"
    if not is_isochoric(model) and np.abs(np.linalg.det(model.data.F) - 1).max() < 1e-9:
        yield (
            "The data never change their volume, so the model's bulk modulus is a guess. Set "
            "incompressible, or add states that do."
        )


def asymmetry(model: Model, data: Data) -> float:
    """Return the share of the data's stress that contradicts the symmetry, or 0 if it is negligible."""
    is_curve = data.mode != ""
    of_tensors = 0.0 if is_curve.all() else _of_tensors(model, thinned(data[~is_curve], 1000))
    if type(model.symmetry) is Orthotropic:  # Its axes may all differ, so no curves contradict it.
        return of_tensors
    curves = data[is_curve][:: 1 + is_curve.sum() // 3000]
    return max(of_tensors, _of_curves(model, curves) if len(curves) else 0.0)


def asymmetry_with_memory(model: MemoryModel) -> float:
    """Return the `asymmetry` of a model's histories: that of its relaxed stress plus their residuals."""
    tests, isochoric = (
        [test for test in tests_of(model.data) if not is_table(test)],
        is_isochoric(model),
    )
    codes = {str(test.mode[0]) for test in tests}
    modes = {code.partition(":")[0] for code in codes}
    if len(codes) == len(modes) and modes.isdisjoint({"", "biaxial", "equibiaxial"}):
        return 0.0  # No mode was tested along two axes.
    observed, relaxed = HistoryObservations.of(tests, model, isochoric), model.relaxed()
    residual = observed.values - model.along(observed.gauges)
    for number, test in enumerate(tests):
        own, stress = observed.test == number, compare(relaxed, test, isochoric)[0]
        stress[observed.row[own], observed.component[own]] += residual[own]
        test.stress = np.where(np.isnan(test.stress), np.nan, stress.reshape(-1, 3, 3))
    return asymmetry(relaxed, joined(tests))


def _of_tensors(model: Model, data: Data) -> float:
    """Return the share of the stress that a general linear elastic law would add to the fit.

    The residual is regressed on terms that the symmetry allows, which are stresses of first and
    second powers of the invariants, and then also on the 36 entries of a general stiffness.
    """
    operator, _ = measurement_equations(data, is_isochoric(model))
    predicted, measured = compare(model, data, is_isochoric(model))
    strain = to_voigt(data.C - np.eye(3))
    general = (operator[..., None] * strain[:, None, None]).reshape(-1, 36)
    states, inputs = States.of(model.symmetry, data.C), Inputs(model.symmetry)
    y, gradients = (part[inputs.plain] for part in inputs.gradients(states))
    turned = operator @ stress_rotation(states.frames.mT) if len(states.frames) else operator
    powers = np.vstack([y, np.ones(len(data))]).T[:, None, None]
    allowed = ((turned @ gradients.T)[..., None] * powers).reshape(len(general), -1)
    if len(model.symmetry.group) > 1:  # It exchanges inputs, so a term in one alone is not allowed.
        allowed = allowed[:, :0]
    count = int(np.linalg.matrix_rank(operator).sum())
    explained = _explained((measured - predicted).ravel(), allowed, general, count)
    share = float(explained / np.linalg.norm(measured))
    return share if share > _LEAST_ASYMMETRY else 0.0


def _of_curves(model: Model, data: Data) -> float:
    """Return the share of the stress by which one mode misfits differently along different axes.

    A misfit between modes, or between specimens of one test, says nothing of the symmetry. So the
    residual is regressed on one scale factor for each mode, and then on one for each of its axes.
    """
    specimens = Specimens.of(data)
    run = specimens.run
    predicted, measured = compare(model, data, is_isochoric(model))
    measured /= specimens.factor[run, None]
    entries = []
    for row, code in enumerate(data.mode):
        test = HomogeneousTest.from_code(code)
        loaded = [3 * i + j for i, j in test.components[: 2 if "biaxial" in test.mode else 1]]
        loaded = [k for k in loaded if not np.isnan(data.stress[row].flat[k])]
        # Two stresses of one specimen are compared only with each other.
        specimen = run[row] if len(loaded) > 1 else 0
        group = f"{test.mode} {data.F[row, test.first, test.first] < 1} {specimen}"
        entries += [(row, k, group, f"{group} {k}") for k in loaded]
    if not entries:
        return 0.0
    at, column, *labels = map(np.array, zip(*entries, strict=True))
    allowed, general = (predicted[at, column, None] * (x[:, None] == np.unique(x)) for x in labels)
    explained = _explained((measured - predicted)[at, column], allowed, general, len(at))
    share = float(explained / np.linalg.norm(measured))
    least = max(_LEAST_ASYMMETRY_OF_CURVES, specimens.scatter, model.noise.scatter / 2)
    return share if share > least else 0.0


def _explained(residual: Array, allowed: Array, general: Array, count: int) -> float:
    """Return the norm of what the columns `general` explain of a residual, beyond those `allowed`.

    This is an F-test of nested regressions on `count` independent values. What the further columns
    would explain of pure noise is subtracted, and the result is 0 unless it exceeds that by six
    standard deviations.
    """
    left, ranks = [], []
    for design in (allowed, np.hstack([allowed, general])):
        design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-9 * np.abs(general).max())
        weights, _, rank, _ = np.linalg.lstsq(design, residual, rcond=1e-8)
        left.append(float(np.sum((residual - design @ weights) ** 2)))
        ranks.append(int(rank))
    explained, added, freedom = left[0] - left[1], ranks[1] - ranks[0], count - ranks[1]
    of_noise = added * left[1] / max(freedom, 1)
    significant = min(freedom, added) > 0 and explained > of_noise * (1 + 6 * np.sqrt(2 / added))
    return float(np.sqrt(explained - of_noise)) if significant else 0.0
