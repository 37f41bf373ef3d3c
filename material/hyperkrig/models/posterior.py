"""The posterior of an energy's weights, with named sources of uncertainty and named noise parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, get_args

import numpy as np

from hyperkrig.mechanics.tensors import Array, Labels

type ErrorKind = Literal["specimen", "offset", "relative noise", "absolute noise"]
"""The ways in which a lab test errs, under the parametric prior.

    specimen        one factor on all the stresses of a test
    offset          an error that drifts along a run, relative to the RMS stress
    relative noise  independent at each point, relative to the stress there
    absolute noise  independent at each point, relative to the RMS stress of the run
"""
ERROR_KINDS: tuple[ErrorKind, ...] = get_args(ErrorKind.__value__)
_CAPTURED, _MOST_DIRECTIONS = 0.96, 48
"""The share of the variance that principal directions must hold at 19 of 20 states, and their limit."""


class FactorBlock(StrEnum):
    """A source of uncertainty, which has a block of columns in the posterior's covariance factor.

    Model files hold these values, so they must not change.
    """

    WEIGHTS = "weights"
    """The Gaussian posterior of the flexible prior's regression."""
    MEMBERS = "mixture members"
    """Each member's offset from the mean, times the root of its probability."""
    DISCREPANCY = "model discrepancy"
    """What the parametric prior's energy terms cannot give."""
    TAILS = "tails"
    """How the energy goes on beyond the data."""
    SPECIMEN = "specimen scale"
    """The stiffness of a new specimen, overall and at small strain. No further test reduces it."""
    STABILISATION = "stabilisation"
    """The move of the mean that made it stable."""
    MEMORY = "memory samples"
    """Equally likely samples of the memory, each with the change of the energy that goes with it."""
    HISTORY = "new history"
    """How the memory of a new specimen, in a history that no test followed, may differ."""
    UNNAMED = "unnamed"
    """Columns from a file of version 1 or 2, and the column of zeros of a material that is certain."""


@dataclass(frozen=True)
class NoiseParameters:
    """How the data were found to err, which is also what a further test is expected to do."""

    std: float = 0.0
    """The typical standard deviation of one measured stress, in the data's unit."""
    scatter: float = 0.0
    """The relative standard deviation of the stiffness between specimens."""
    variances: Mapping[ErrorKind, float] = field(default_factory=dict)
    """The relative variance of each kind of error. Only the parametric prior has these."""


@dataclass(frozen=True)
class Posterior:
    """The weights of a basis as w = mean + factor · ξ, where ξ is uncorrelated with unit variance.

    ξ is standard normal, except for a mixture's members and the memory's samples: a draw picks one of each.
    """

    mean: Array
    """(functions,)."""
    factor: Array
    """(functions, columns): L, where L Lᵀ is the covariance of the weights."""
    columns: Labels
    """(columns,): the `FactorBlock` that each column belongs to."""
    noise: NoiseParameters = field(default_factory=NoiseParameters)
    misfit: float = 0.0
    """The standard deviation of the stress that the basis is too small to follow."""
    probabilities: Array = field(default_factory=lambda: np.empty(0))
    """The probability of each member of the mixture, if there is one. Their columns come first."""

    @classmethod
    def certain(cls, weights: Array) -> "Posterior":
        """Return the posterior of one material, with no uncertainty."""
        return cls(weights, *stacked({FactorBlock.UNNAMED: np.zeros((len(weights), 1))}))

    def draw(self, random: np.random.Generator) -> Array:
        """Return the weights of one material. Over many draws they have this mean and covariance."""
        return self.mean + self.factor @ self.draw_xi(random)

    def draw_xi(self, random: np.random.Generator) -> Array:
        """Return the ξ of one material."""
        xi, count = random.normal(size=len(self.columns)), len(self.probabilities)
        if count:
            xi[:count] = random.multinomial(1, self.probabilities) / np.sqrt(self.probabilities)
        if count := np.sum(samples := self.columns == FactorBlock.MEMORY):
            xi[samples] = np.sqrt(count) * (np.arange(count) == random.integers(count))
        return xi

    def is_consistent(self) -> bool:
        """Tell whether the names and numbers, as read from a file, are valid and fit each other."""
        sizes = np.array([self.noise.std, self.noise.scatter, *self.noise.variances.values()])
        return bool(
            set(self.columns) <= set(FactorBlock)
            and len(self.probabilities) <= len(self.columns)
            and (self.probabilities > 0).all()
            and set(self.noise.variances) <= set(ERROR_KINDS)
            and ((0 <= sizes) & (sizes < np.inf)).all()
        )


def stacked(blocks: Mapping[FactorBlock, Array]) -> tuple[Array, Labels]:
    """Return the `factor` and the `columns` of a posterior, from its blocks side by side."""
    names = [name.value for name, block in blocks.items() for _ in range(block.shape[1])]
    return np.hstack(list(blocks.values())), np.array(names)


def principal_directions(sensitivity: Array) -> Array:
    """Return the few orthonormal directions of ξ, (count, columns), that matter to some states.

    `sensitivity` has six rows for each state: the derivatives of its stress by ξ. All states count alike.
    """
    by_state = sensitivity.reshape(-1, 6, sensitivity.shape[1])
    by_state = by_state / (np.linalg.norm(by_state, axis=(1, 2), keepdims=True) + 1e-300)
    rows = by_state.reshape(sensitivity.shape)
    directions = np.linalg.eigh(rows.T @ rows)[1].T[::-1][:_MOST_DIRECTIONS]
    # A restart must find the same directions, but an eigenvector's sign depends on rounding.
    directions *= np.sign(directions @ np.cos(np.arange(sensitivity.shape[1])))[:, None]
    captured = np.cumsum(((by_state @ directions.T) ** 2).sum(axis=1), axis=1)
    enough = np.quantile(captured, 0.05, axis=0) >= _CAPTURED
    return directions[: enough.argmax() + 1] if enough.any() else directions
