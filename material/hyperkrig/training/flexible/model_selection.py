"""One fit of the flexible prior, and the rounds that improve on it."""

from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.inputs import Inputs
from hyperkrig.training.flexible import marginal_likelihood
from hyperkrig.training.flexible.prior import Name, Prior, Space
from hyperkrig.training.observations import Rows

_TUNING_STATES = 2000
EXTRA_COST = 30.0
"""What a kink or a further input must gain in −2 log evidence, to earn its place."""


@dataclass(frozen=True)
class Trial:
    """A fit with one choice of inputs for the joint process."""

    space: Space
    prior: Prior
    fit: marginal_likelihood.Fit

    @classmethod
    def after(cls, space: Space, last: "Trial | None", rows: Rows, part: float) -> "Trial":
        known = last.theta if last else {}
        centre = space.hyperprior([]).centre
        theta = np.array(
            [known.get(name, usual) for name, usual in zip(space.names, centre, strict=True)]
        )
        monomials = min(16 * len(space.joint) ** 2, 100 + 2 * int(rows.count))
        # θ alone can miss terms that mattered, so those of a full set stay.
        also = last.determined if last and len(last.prior.exponents) >= monomials else []
        prior = Prior.leading(space, theta, int(part * monomials), also)
        blocks = rows.blocks(space.basis(prior.exponents), prior.tie)
        R = marginal_likelihood.triangle(blocks, prior.tie.shape[1] + 1)
        return cls(
            space, prior, marginal_likelihood.maximise(R, rows.count, prior.hyperprior, theta, 25)
        )

    @property
    def theta(self) -> dict[Name, float]:
        return dict(zip(self.space.names, self.fit.theta.tolist(), strict=True))

    @property
    def determined(self) -> list[tuple[int, ...]]:
        """The monomials whose weights owe more to the data than to the prior."""
        exponents = self.prior.exponents
        freedom = (self.prior.tie @ self.fit.freedom[:-1])[-len(exponents) :]
        return list(map(tuple, exponents[freedom > 0.5].tolist()))

    @property
    def cost(self) -> float:
        return self.fit.cost + EXTRA_COST * self.space.switched

    def predict(self, rows: Rows) -> Array:
        return rows.predict(self.space.basis(self.prior.exponents), self.prior.tie @ self.fit.mean)


@dataclass(frozen=True)
class Opening:
    """The data as rows for one set of inputs, and a first fit with each choice of them."""

    data: Data
    rows: Rows
    """In units of `unit`."""
    unit: float
    stray: Array
    """`Rows.stray`, summed."""
    tuning: Indices
    """The states that the hyperparameters are first found from, with crowded ones thinned most."""
    trials: list[Trial]

    @classmethod
    def of(cls, data: Data, inputs: Inputs, incompressible: bool, part: float) -> "Opening":
        everything = Rows.of(data, inputs, incompressible)
        everything.require_stress()
        loaded = everything.used.any(axis=1)
        rows = everything[loaded]
        unit, rows = rows.rms, replace(rows, values=rows.values / rows.rms)
        keys = np.random.default_rng(0).exponential(size=len(rows)) / rows.share
        tuning = np.sort(np.argsort(keys)[:_TUNING_STATES])

        choices = [inputs.independent[1:]] if incompressible else [inputs.independent, inputs.plain]
        spaces = [Space.around(inputs, rows, incompressible, joint) for joint in choices]
        if (
            not incompressible
        ):  # Isochoric inputs run wild as J → 0, so a foam may do better without.
            plain = [j for j in spaces[1].active if j not in inputs.isochoric]
            spaces.append(replace(spaces[1], active=plain))
        if inputs.families:
            spaces = [replace(space, switched=True) for space in spaces]
        trials = [Trial.after(space, None, rows[tuning], part) for space in spaces]
        best = min(trials, key=lambda trial: trial.cost)
        if best.space.fibre_inputs and not inputs.families:
            switched = Trial.after(replace(best.space, switched=True), None, rows[tuning], part)
            trials += [switched] * (switched.cost < best.cost)
        return cls(data[loaded], rows, unit, everything.stray.sum(axis=0), tuning, trials)

    @property
    def best(self) -> Trial:
        return min(self.trials, key=lambda trial: trial.cost)
