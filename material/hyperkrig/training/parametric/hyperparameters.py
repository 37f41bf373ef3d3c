"""The angle of the fibres, the sizes of the process and the errors, and the families under them."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.stability import check_states
from hyperkrig.training.energy_fit import Request
from hyperkrig.training.fibre_angle import Families, likeliest
from hyperkrig.training.parametric import model_averaging
from hyperkrig.training.parametric.curves import Readings
from hyperkrig.training.parametric.discrepancy import Process
from hyperkrig.training.parametric.marginal_likelihood import ERRORS, Doubt
from hyperkrig.training.parametric.materials.catalogue import inputs_for
from hyperkrig.training.parametric.prior import Sizes

_POOR = 0.08
_ROUGH = {
    "specimen": 0.01,
    "gain": 0.02,
    "offset": 0.01,
    "toe": 0.02,
    "relative noise": 0.03,
    "absolute noise": 0.01,
}
"""The errors at a first look."""


@dataclass(frozen=True)
class Tuned:
    sizes: Sizes
    families: Families | None
    process: Process
    doubt: Doubt
    theta: Array
    tie: Array
    tails: Array
    """As `Process.relative_to` gives them."""
    whitener: Array
    candidates: list[model_averaging.Candidate]
    cautious: Array | None
    """If the tests bear each other out, θ is for noise only, and this is the usual one."""

    @classmethod
    def of(cls, readings: Readings, request: Request, last: "Tuned | None", blame: bool) -> "Tuned":
        """The errors are measured against the forms and the forms fitted under them, so they take turns.

        `last` is for the same readings, with their free sides a little elsewhere. `blame` lets
        the tests take the blame for what the family that suits them best still cannot give.
        """
        sizes, whitener, families = _first_look(readings, request, last)
        rows, process, kinds = sizes.rows, Process.around(sizes), sizes.families
        if last and last.candidates[0].family.struts:
            # The sides now lie where struts put them. To first order, that would suit any family.
            kinds = [family for family in kinds if family.struts]
        candidates, theta = (
            model_averaging.ranked(sizes, kinds, whitener),
            last.theta if last else None,
        )
        blame &= len(readings.specimens.runs) > 1
        trusted: tuple[str, ...] = ("specimen", "gain", "offset")
        for turn in range(1 + (blame or not last)):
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
                trusted=trusted,
            )
            linear = parts[
                rows.used
            ]  # The forms, to first order in the logarithms of their weights.
            residual = rows.values[rows.used] - linear.sum(axis=1)
            theta = doubt.tuned(theta, residual, linear * problem.spread)
            whitener = doubt.whitener(theta)
            candidates = model_averaging.ranked(sizes, kinds, whitener)
            if blame and not turn:  # For a machine's curves, that is the last resort.
                left = doubt.of_errors(theta) @ whitener.T @ whitener @ residual
                poor = np.linalg.norm(left) > _POOR * np.linalg.norm(rows.values)
                trusted = () if poor or (readings.data.mode == "").all() else trusted
        assert theta is not None
        cautious = None
        if sizes.scope.cross_checked:
            agreeing = doubt.noise_only(theta, residual, linear * problem.spread)
            if agreeing is not None:
                cautious, theta, whitener = theta, agreeing, doubt.whitener(agreeing)
                candidates = model_averaging.ranked(sizes, kinds, whitener)
        return cls(
            sizes, families, process, doubt, theta, tie, tails, whitener, candidates, cautious
        )


def _first_look(
    readings: Readings, request: Request, last: Tuned | None
) -> tuple[Sizes, Array, Families | None]:
    """The inputs with the likeliest fibre families, and a whitener for errors of a few percent."""
    symmetry, incompressible = request.symmetry, request.incompressible
    others = check_states.all_modes(readings.data.C, symmetry.frames(), incompressible)

    def sized(families: Families | None, step: int, porous: bool) -> Sizes:
        inputs = inputs_for(symmetry, incompressible, families.tensors if families else [])
        C = np.concatenate([others[::-step], readings.data.C])
        return Sizes.of(readings, C, inputs, incompressible, porous)

    # The change of shape can have an energy of its own only while the volume changes little.
    swelling = np.abs(np.log(np.linalg.det(readings.data.F))).max()
    kinds = [False] if incompressible or swelling < 0.02 else [False, True][int(swelling > 0.7) :]
    plains = [sized(None, 1, porous) for porous in ([last.sizes.scope.porous] if last else kinds)]
    plain = plains[0]
    errors = readings.errors(plain.rows.values, plain.rows)
    covariance = np.sum([_ROUGH[kind] ** 2 * own for kind, own in errors.items()], axis=0)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    if len(plains) > 1:
        plain = min(
            plains,
            key=lambda sizes: model_averaging.ranked(sizes, sizes.families, whitener)[0].cost,
        )

    def cost(families: Families) -> float:
        sizes = sized(families, 5, plain.scope.porous)
        struts = bool(last and last.candidates[0].family.struts)
        helical = [f for f in sizes.families if f.helical and f.struts == struts][:3]
        return model_averaging.ranked(sizes, helical, whitener)[0].cost

    families = last.families if last else likeliest(symmetry, cost)
    if families and last and last.candidates[0].family.helical:
        families = families.refined(cost, 4, 0.05, 8)
    return sized(families, 1, plain.scope.porous) if families else plain, whitener, families
