"""The posterior of ψ = forms + a flexible process, from a few tests. See docs/theory.md."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.data import Data
from hyperkrig.models.energy import Posterior
from hyperkrig.models.inputs import I1_BAR
from hyperkrig.symmetry import Symmetry
from hyperkrig.tensors import Array
from hyperkrig.training import probes
from hyperkrig.training.families import Families, likeliest
from hyperkrig.training.fitted import Fitted
from hyperkrig.training.forms import choice
from hyperkrig.training.forms.catalogue import inputs_for
from hyperkrig.training.forms.doubt import ERRORS, Doubt
from hyperkrig.training.forms.process import Process
from hyperkrig.training.forms.readings import Readings
from hyperkrig.training.forms.sizes import Sizes
from hyperkrig.training.stability import Stabiliser

_USUAL_SCATTER = 0.01
"""Between specimens, beside what repeats in the data show."""
_LOOSE = 0.15
"""The doubt about each slope of a fibred or porous material, wherever no test fixes it."""
_AFFORDABLE = 10.0
"""The rise of χ² that stability may cost."""


@dataclass(frozen=True)
class _Tuned:
    """The process and the errors at their most probable sizes, and the families under them."""

    doubt: Doubt
    theta: Array
    tie: Array
    """The process's functions from its free weights, which are standard normal."""
    tails: Array
    whole: Array
    """The same, with each as large as the forms."""
    whitener: Array
    candidates: list[choice.Candidate]

    @classmethod
    def of(cls, sizes: Sizes, process: Process, whitener: Array) -> "_Tuned":
        """Each is measured against the other, so they take turns."""
        rows, readings, families = sizes.rows, sizes.readings, sizes.families
        candidates, theta = choice.ranked(sizes, families, whitener), None
        for _ in range(2):
            family, problem = candidates[0].family, candidates[0].problem
            tie, tails = process.relative_to(sizes.at_probes(family, problem.mode))
            parts = sizes.design(family) * problem.mode
            errors = readings.errors(parts.sum(axis=2), rows)
            doubt = Doubt(
                names=[*process.names, *ERRORS],
                process=process.design @ tie,
                factors=process.factors,
                errors=np.array([errors[kind] for kind, _ in ERRORS]),
                known=errors["specimen"] * readings.specimens.scatter**2,
                lone=len(readings.specimens.runs) == 1,
            )
            linear = parts[
                rows.used
            ]  # The forms, to first order in the logarithms of their weights.
            residual = rows.values[rows.used] - linear.sum(axis=1)
            theta = doubt.tuned(theta, residual, linear * problem.spread)
            whitener = doubt.whitener(theta)
            candidates = choice.ranked(sizes, families, whitener)
        assert theta is not None
        free = tie * np.sqrt(doubt.variances(theta))
        return cls(doubt, theta, free, tails, tie, whitener, candidates)


def fit_forms(data: Data, symmetry: Symmetry, incompressible: bool, judged: Array) -> Fitted:
    """`judged` are the states around which its stability will be surveyed."""
    readings = Readings.of(data)
    sizes, whitener, families = _first_look(readings, symmetry, incompressible)
    rows, process = sizes.rows, Process.around(sizes)
    tuned = _Tuned.of(sizes, process, whitener)
    best, ensemble = tuned.candidates[0], choice.Ensemble.of(sizes, tuned.candidates)
    scale = tuned.doubt.scale
    exact = choice.exact(sizes, [c.family for c in tuned.candidates], scale)
    leanings, lean = sizes.leanings(sizes.at_probes(best.family, best.problem.mode))
    basis, (of_members, of_exact, of_leanings, of_process) = process.with_forms(
        ensemble.forms, list(exact), list(leanings)
    )
    design = rows.design(basis, np.eye(len(basis)))
    observed, errors = tuned.whitener @ design, tuned.doubt.of_errors(tuned.theta)

    # Given the forms the process is Gaussian, and its mean is linear in their weights.
    free = of_process @ tuned.tie
    gain = free @ (observed @ free).T
    mean, members = of_members @ ensemble.mean, of_members @ ensemble.factor
    mean += gain @ (tuned.whitener @ rows.values[rows.used] - observed @ mean)
    _, seen, Vt = np.linalg.svd(observed @ free, full_matrices=False)
    lost = 1 - np.sqrt(np.maximum(1 - seen**2, 1e-12))
    factor = np.hstack([members - gain @ (observed @ members), free - (free @ Vt.T * lost) @ Vt])
    if exact:
        mean = of_exact @ np.array(list(exact.values()))

    def affordable(weights: Array) -> bool:
        change = design @ (weights - mean)
        return bool(change @ np.linalg.solve(errors, change) <= _AFFORDABLE)

    least = np.full(len(mean), -np.inf)
    stabiliser = Stabiliser(
        sizes.inputs, basis, mean, factor, least, incompressible, affordable, 30.0
    )
    if not stabiliser.reach_out(judged):
        stabiliser.enforce(probes.among(readings.data.C, np.random.default_rng(0)))

    # The band alone also has: how the curves go on, how the material leans, and another specimen.
    noises = tuned.doubt.noises(tuned.theta)
    misfit = choice.closest(sizes, best.family, scale)[1]
    departure = np.sqrt(max(misfit**2 - np.mean(noises / scale**2), 0))
    scatter = np.hypot(readings.specimens.scatter, np.exp(tuned.theta[-len(ERRORS)] / 2))
    another = np.linalg.norm([scatter, _USUAL_SCATTER, 1.2 * departure])
    columns = [factor, of_process @ tuned.tails, stabiliser.weights[:, None] * another]
    # What a leaning does to the tested curves, the slope by Ī1 may undo.
    loose = of_process @ process.loose(tuned.whole, I1_BAR if leanings else None)
    loose = np.hstack(
        [of_leanings * list(leanings.values()), (lean if leanings else _LOOSE) * loose]
    )
    columns.append(_unseen(loose, observed))
    # Tensors err alike at every stress, so what they leave unexplained is no share of it.
    residual = (design @ stabiliser.weights - rows.values[rows.used]) ** 2 - noises
    tensors = readings.data.mode[np.nonzero(rows.used)[0]] == ""
    unexplained = np.sqrt(np.maximum(np.mean(residual * tensors), 0))
    posterior = Posterior(
        stabiliser.weights,
        np.hstack(columns),
        np.array(unexplained),
        np.array(0.0),
        ensemble.chances,
    )
    names = (f"{kind} {j}".removesuffix(" -1") for kind, j in tuned.doubt.names)
    info: dict[str, object] = {
        "prior": "forms",
        "forms": ensemble.families,
        "families": families.info if families and best.family.helical else None,
        "noise": float(np.sqrt(noises.mean())),
        "scatter": float(scatter if scatter > 2 * _USUAL_SCATTER else readings.specimens.scatter),
        "repeats": readings.specimens.repeats,
        "departure": float(departure),
        "stress_rms": rows.rms,
        "tension_only": bool(sizes.inputs.fibres) and not best.family.struts,
        "joint": [],
        "reach": 1.0,
        "hyperparameters": dict(zip(names, tuned.theta.round(3).tolist(), strict=True)),
    }
    return Fitted(sizes.inputs, basis, posterior, info)


def _first_look(
    readings: Readings, symmetry: Symmetry, incompressible: bool
) -> tuple[Sizes, Array, Families | None]:
    """The inputs with the likeliest fibre families, and a whitener for errors of a few percent."""
    C = probes.all_modes(readings.data.C, symmetry.frames(), incompressible)
    C = np.concatenate([C, readings.data.C])

    def sized(families: Families | None) -> Sizes:
        inputs = inputs_for(symmetry, incompressible, families.tensors if families else [])
        return Sizes.of(readings, C, inputs, incompressible)

    plain = sized(None)
    errors = readings.errors(plain.rows.values, plain.rows)
    rough = {"offset": 0.01, "absolute noise": 0.01}
    covariance = sum(rough.get(kind, 0.03) ** 2 * own for kind, own in errors.items())
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def cost(families: Families) -> float:
        sizes = sized(families)
        helical = [f for f in sizes.families if f.helical and not f.struts]
        return choice.ranked(sizes, helical, whitener)[0].cost

    families = likeliest(symmetry, cost)
    return sized(families) if families else plain, whitener, families


def _unseen(columns: Array, observed: Array) -> Array:
    """What is left of these columns of a prior's factor, given the whitened readings."""
    white = observed @ columns
    L = np.linalg.cholesky(np.eye(white.shape[1]) + white.T @ white)
    return np.linalg.solve(L, columns.T).T
