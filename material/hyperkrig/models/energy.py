"""The energy Gaussian process, in weight space: ψ is a basis times Gaussian weights."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from hyperkrig.errors import InputError
from hyperkrig.kernels import energy
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Extras, Inputs
from hyperkrig.models.material import States, chunks
from hyperkrig.models.model import Model
from hyperkrig.models.stability.draws import DrawStabiliser
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.learned import described

_ATTEMPTS = 10
_TAILS = 0.15


@dataclass(frozen=True)
class Posterior:
    mean: Array
    """The weight of each function of the basis."""
    factor: Array
    """L, where L Lᵀ is the covariance of the weights."""
    misfit: Array
    """The standard deviation of stress that the basis is too small to follow."""
    bulk_modulus: Array
    """Of the volumetric energy that completes an incompressible fit; zero for none."""
    chances: Array = field(default_factory=lambda: np.empty(0))
    """Where the posterior is a mixture: the chance of each member. The first columns of L are
    those members' offsets from the mean, times the roots of their chances. The rest is Gaussian."""

    def draw(self, random: np.random.Generator) -> Array:
        """The weights of one material. Over many draws they have `mean`, and L Lᵀ as covariance."""
        white, count = random.normal(size=self.factor.shape[1:]), len(self.chances)
        if count:
            white[:count] = random.multinomial(1, self.chances) / np.sqrt(self.chances)
        return self.mean + self.factor @ white


@dataclass(frozen=True, eq=False, repr=False)
class EnergyModel(Model):
    basis: Basis
    posterior: Posterior
    extras: Extras

    _kind = "energy"

    @cached_property
    def _arguments(self) -> Inputs:
        """The inputs of the basis."""
        return Inputs(self.symmetry, self.extras)

    @cached_property
    def _compiled(self) -> energy.Energy:
        posterior = self.posterior
        return self.basis.compile(self._arguments, posterior.mean, float(posterior.bulk_modulus))

    def symbolic(self) -> Description:
        return described(self.symmetry, self._compiled)

    def _parts(self) -> dict[str, object]:
        return {"basis": self.basis, "posterior": self.posterior, "extras": self.extras}

    def is_consistent(self) -> bool:
        """Whether the parts, as read from a file, fit each other and the symmetry."""
        basis = self.basis
        return bool(
            self._has_consistent_base()
            and self.extras.is_consistent(len(self._inputs))
            and len(basis.knots) == len(self._arguments)
            and len(self.posterior.chances) <= self.posterior.factor.shape[1]
            and (self.posterior.chances > 0).all()
            and 1 < basis.knots.size < 60_000
            and len(basis) == len(self.posterior.mean)
            and (np.diff(basis.knots) > 0).all()
            and np.isin(basis.joint, range(len(self._arguments.table))).all()
            and np.isin(basis.exponents, range(64)).all()
            and (basis.fades[:, 2:] > 0).all()
        )

    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        energy.respond(self._compiled, states.C, states.frames, psi, S, D)

    def _draw(self, random: np.random.Generator) -> Model:
        # With one thread the sums round alike, whatever share of a node a rank has.
        with threadpool_limits(1), np.errstate(all="ignore"):
            for _ in range(_ATTEMPTS):
                if found := self._drawing.stabilise(self._drawable.draw(random)):
                    drawn, drawn.info["stable"] = found
                    return drawn
        raise InputError(
            f"None of {_ATTEMPTS} draws could be made as stable as this model. Its data leave too "
            "much open: add a test in another mode, and train again."
        )

    @cached_property
    def _drawing(self) -> DrawStabiliser:
        factor, kappa = self._drawable.factor, float(self.posterior.bulk_modulus)
        return DrawStabiliser(self, self._arguments, self.basis, factor, kappa, self._certain)

    @cached_property
    def _drawable(self) -> Posterior:
        """The posterior, with a doubt about the flexible prior's tails that a material can have.

        Their columns, which no datum sees, make the band a signal far from the data, and can be a
        million times the stress. Here each varies its tail by a share of what the model has.
        """
        posterior = self.posterior
        if self.info.get("prior") == "forms":
            return posterior
        C = self.data.C[:: 1 + len(self.data) // 200]
        y, gradients = self._arguments.gradients(States.of(self.symmetry, C))
        seen = self.basis.slopes(y, gradients.T).any(axis=(0, 1))
        factor = posterior.factor.copy()
        tails = ~factor[seen].any(axis=0)
        factor[:, tails] = np.sign(factor[:, tails]) * _TAILS * posterior.mean[:, None]
        return replace(posterior, factor=factor)

    def _certain(self, weights: Array) -> Model:
        """The material that has these weights, and no doubt."""
        none, bulk_modulus = np.zeros((len(weights), 1)), self.posterior.bulk_modulus
        posterior = Posterior(weights, none, np.array(0.0), bulk_modulus)
        certain = replace(self, info=deepcopy(self.info), posterior=posterior)
        vars(certain).update(_arguments=self._arguments, _inputs=self._inputs)  # Slow to build.
        return certain

    @cached_property
    def _uncertain(self) -> tuple[Indices, Array]:
        """The functions whose weights are uncertain, and their rows of the factor."""
        used = np.flatnonzero(self.posterior.factor.any(axis=1))
        return used, self.posterior.factor[used]

    def _sensitivity(self, states: States, strains: Array) -> Array:
        total = np.zeros((strains.shape[1], len(self.basis)))
        for part in chunks(len(states), 8192):
            y, gradients = self._arguments.gradients(states[part])
            along = np.einsum("kvn,jvn->jkn", strains[part].transpose(1, 2, 0).copy(), gradients)
            total += self.basis.summed_slopes(y, along)
        return total @ self.posterior.factor

    def _variance(self, states: States, operator: Array) -> Array:
        y, gradients = self._arguments.gradients(states)
        used, factor = self._uncertain
        slopes = self.basis.slopes(y, operator @ gradients.T)
        spread = slopes.reshape(-1, len(self.basis))[:, used] @ factor
        return (
            np.einsum("ij,ij->i", spread, spread).reshape(len(states), -1)
            + self.posterior.misfit**2
        )
