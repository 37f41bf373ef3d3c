"""What there is to know about a model before trusting it."""

import warnings
from dataclasses import dataclass

import numpy as np

from hyperkrig import stability
from hyperkrig.data import Data
from hyperkrig.errors import InputError
from hyperkrig.models.material import States
from hyperkrig.models.model import Model
from hyperkrig.observations import compare, observe
from hyperkrig.tensors import Array, Mask, stress_rotation
from hyperkrig.training.train import train

_MOST_ROWS = 2000
_POOR = 0.1


@dataclass(frozen=True)
class Score:
    """A model against the rows of one name."""

    name: str
    role: str
    """"training", "held out", or "set aside" from a second training."""
    data: Data
    measured: Array
    predicted: Array
    deviation: Array
    inside: Mask

    @classmethod
    def of(cls, model: Model, data: Data, name: str, role: str) -> "Score":
        data = data[:: 1 + len(data) // _MOST_ROWS]
        predicted, measured = compare(model, data, model._isochoric)
        deviation = model._deviation(
            States.of(model.symmetry, data.C), observe(data, model._isochoric)[0]
        )
        return cls(name, role, data, measured, predicted, deviation, model.in_domain(data.C))

    @property
    def error(self) -> float:
        return float(
            np.linalg.norm(self.predicted - self.measured)
            / max(np.linalg.norm(self.measured), 1e-300)
        )


@dataclass(frozen=True)
class Limit:
    """A path, where on it stability is lost, and where it leaves the data; all as its t."""

    path: stability.Path
    lost: float | None
    edge: float

    def __str__(self) -> str:
        amount = "a stretch" if self.path.powers else "a shear"
        return f"{self.path.name} at {amount} of {self.path.amount(np.array(self.lost)):.3g}"


@dataclass(frozen=True)
class Findings:
    model: Model
    scores: list[Score]
    furthest: float
    limits: list[Limit]
    unstable_share: float
    """Of the training states."""

    @classmethod
    def of(cls, model: Model, others: Data | None) -> "Findings":
        scores = _scores(model, model.data, "training")
        if others is not None:
            known = {row.tobytes() for row in model.data.C.round(9) + 0.0}
            seen = np.mean([row.tobytes() in known for row in others.C.round(9) + 0.0])
            scores += _scores(model, others, "held out") if seen < 0.9 else []
        if all(score.role == "training" for score in scores):
            scores += _set_aside(model)
        largest = np.abs(np.log(np.linalg.eigvalsh(model.data.C))).max() / 2
        furthest = float(np.exp(min(2 * largest, largest + 0.5)))
        t = np.linspace(0, np.log(furthest), 200)
        limits = [
            Limit(
                path,
                stability.first_loss(model, path, furthest),
                t[np.append(model.in_domain(path.C(t[1:])), False).argmin()],
            )
            for path in stability.paths(model)
        ]
        return cls(
            model, scores, furthest, limits, float(np.mean(model.ellipticity(model.data.C) <= 0))
        )

    def verdict(self) -> list[tuple[bool, str]]:
        """Short statements, each with whether it is good news."""
        info, lines = self.model.info, []
        lines.append(
            (
                info["error"] < _POOR,
                f"Error on the {info['samples']:,} training samples: {percent(info['error'])}.",
            )
        )
        if info.get("asymmetry"):
            lines.append(
                (
                    False,
                    f"The data contradict the symmetry by {percent(info['asymmetry'])} of the stress.",
                )
            )
        for score in self.scores:
            if score.role != "training":
                outside = 1 - score.inside.mean()
                note = f"; {percent(outside)} of it lies outside the training data" * bool(outside)
                good = score.error < _POOR and outside < 0.25
                lines.append(
                    (good, f"Error on {score.name} ({score.role}): {percent(score.error)}{note}.")
                )
        lost = sorted(
            (limit for limit in self.limits if limit.lost is not None), key=lambda x: x.lost or 0
        )
        within = [limit for limit in lost if (limit.lost or 0) <= limit.edge]
        if self.unstable_share:
            lines.append(
                (False, f"Unstable at {percent(self.unstable_share)} of the training states.")
            )
        if lost:
            lines.append(
                (
                    False,
                    f"Loses stability {'within' if within else 'beyond'} the data: {(within or lost)[0]}.",
                )
            )
        elif not self.unstable_share:
            lines.append(
                (
                    True,
                    f"Stable at every training state, and on every path to a stretch of {self.furthest:.3g}.",
                )
            )
        return lines

    def moduli(self) -> dict[str, float]:
        """The engineering constants at rest, in the material's axes."""
        frames, D = self.model.symmetry.frames(), self.model.voigt(np.eye(3))[2]
        Q = np.eye(6) if frames is None else stress_rotation(frames)
        D, volume = Q @ D @ Q.T, np.array([1, 1, 1, 0, 0, 0.0])
        if self.model.incompressible:
            isochoric = np.eye(6) - np.outer(volume, volume) / 3
            D = isochoric @ D @ isochoric
        with np.errstate(all="ignore"):
            S = np.linalg.pinv(D, rtol=1e-10)
            suffix = {n: f" {n}" * (frames is not None) for n in (1, 2, 3, 23, 13, 12)}
            moduli = {f"Young's modulus{suffix[i + 1]}": 1 / S[i, i] for i in range(3)}
            for v, (i, j) in enumerate([(1, 2), (0, 2), (0, 1)], start=3):
                moduli[f"Shear modulus{suffix[10 * i + j + 11]}"] = 1 / S[v, v]
            for i, j in [(1, 2), (0, 2), (0, 1)]:
                moduli[f"Poisson's ratio{suffix[10 * i + j + 11]}"] = -S[i, j] / S[i, i]
            return moduli | {
                "Bulk modulus": np.inf if self.model.incompressible else 1 / (volume @ S @ volume)
            }


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def _scores(model: Model, data: Data, role: str) -> list[Score]:
    return [
        Score.of(model, data[data.name == name], str(name), role)
        for name in dict.fromkeys(data.name)
    ]


def _set_aside(model: Model) -> list[Score]:
    """Train again without a fifth of the rows, and score those."""
    data, info = model.data, model.info
    aside = np.random.default_rng(0).permutation(len(data)) < len(data) // 5
    if not aside.any():
        return []
    options = {key: info.get(key) for key in ("local", "incompressible", "bulk_modulus")}
    try:
        with warnings.catch_warnings(action="ignore"):
            again = train(data[~aside], model.symmetry, info["method"], progress=True, **options)  # type: ignore[arg-type]
    except InputError:
        return []
    return [Score.of(again, data[aside], "a fifth of the rows", "set aside")]
