"""The energy Gaussian process, in weight space: ψ is a basis times Gaussian weights."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from hyperkrig.errors import InputError
from hyperkrig.files.model_file import Arrays
from hyperkrig.kernels import energy
from hyperkrig.mechanics.measures import stress_operator
from hyperkrig.mechanics.tensors import Array, Indices, spectral
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Extras, Inputs
from hyperkrig.models.material import States, chunks
from hyperkrig.models.model import Model, with_info
from hyperkrig.models.posterior import NoiseParameters, Posterior, principal_directions
from hyperkrig.models.stability import check_states
from hyperkrig.models.stability.draws import DrawStabiliser
from hyperkrig.symbolic.algebra import Scalar
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.learned import described

_ATTEMPTS = 10
"""How many draws are tried before `draw` gives up on finding one that can be made stable."""
_DIRECTION_STATES, _BEYOND = 400, 1.4
"""The most states that the principal directions are found from, and their strain over the data's."""
_TAIL_SHARE = 0.15
"""The standard deviation of a flexible model's tail in a draw, as a share of that tail."""


@dataclass(frozen=True, eq=False, repr=False)
class EnergyModel(Model):
    """A model whose energy is the basis times the posterior mean of its weights."""

    basis: Basis
    posterior: Posterior
    extras: Extras
    """The inputs that training added to the symmetry's own."""

    _kind = "energy"

    @property
    def noise(self) -> NoiseParameters:
        return self.posterior.noise

    @property
    def _kappa(self) -> float:
        """The bulk modulus that is added to the learned energy, or zero."""
        return float(self.settings.bulk_modulus or 0)

    @cached_property
    def _arguments(self) -> Inputs:
        """The inputs of the basis: the symmetry's own, and the extras."""
        return Inputs(self.symmetry, self.extras)

    @cached_property
    def _compiled(self) -> energy.Energy:
        """The mean energy as the tables that the kernel evaluates."""
        return self.basis.compile(self._arguments, self.posterior.mean, self._kappa)

    def symbolic(self, parameters: Mapping[str, Scalar | float] | None = None) -> Description:
        self._check_names(parameters)
        return described(self.symmetry, self._compiled)

    def _parts(self) -> dict[str, Arrays]:
        renamed = {"chances": self.posterior.probabilities, "bulk_modulus": np.array(self._kappa)}
        posterior = vars(self.posterior) | renamed
        return {"basis": vars(self.basis), "posterior": posterior, "extras": vars(self.extras)}

    def is_consistent(self) -> bool:
        """Tell whether the parts, as read from a file, fit each other and the symmetry."""
        basis = self.basis
        return bool(
            self._has_consistent_base()
            and self.extras.is_consistent(len(self._inputs))
            and len(basis.knots) == len(self._arguments)
            and self.posterior.is_consistent()
            and 1 < basis.knots.size < 60_000
            and len(basis) == len(self.posterior.mean)
            and (np.diff(basis.knots) > 0).all()
            and np.isin(basis.joint, range(len(self._arguments.table))).all()
            and np.isin(basis.exponents, range(64)).all()
            and (basis.fades[:, 2:] > 0).all()
        )

    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        energy.respond(self._compiled, states.C, states.frames, psi, S, D)

    def perturbations(self, size: float = 1e-3) -> list[Model]:
        mean, factor = self.posterior.mean, self._drawable.factor
        moves = (size * direction for direction in self._directions)
        return [self._completed(self._certain(mean + factor @ xi), xi) for xi in moves]

    @cached_property
    def _directions(self) -> Array:
        """The principal directions of ξ, for the Cauchy stress in all modes of deformation."""
        posterior = self._drawable
        if not posterior.factor.any():
            return np.empty((0, posterior.factor.shape[1]))
        C = check_states.all_modes(self.data.C, self.symmetry.frames(), self._isochoric)
        C = np.concatenate([C, spectral(lambda x: x**_BEYOND, C)])
        C = C[np.random.default_rng(0).permutation(len(C))[:_DIRECTION_STATES]]
        operator = stress_operator(spectral(np.sqrt, C), "cauchy")
        if self._isochoric:
            operator[:, ::4] -= operator[:, ::4].mean(axis=1, keepdims=True)
        model, pairs = replace(self, posterior=posterior), zip(C, operator, strict=True)
        rows = [model.sensitivity(state, own[[0, 4, 8, 5, 2, 1]]) for state, own in pairs]
        return principal_directions(np.concatenate(rows))

    def _draw(self, random: np.random.Generator) -> Model:
        # With one thread the sums round alike, whatever share of a node a rank has.
        with threadpool_limits(1), np.errstate(all="ignore"):
            for _ in range(_ATTEMPTS):
                xi, posterior = self._drawable.draw_xi(random), self._drawable
                if found := self._draw_stabiliser.stabilise(posterior.mean + posterior.factor @ xi):
                    drawn, grade = found
                    return with_info(self._completed(drawn, xi), drawn.info | {"stable": grade})
        raise InputError(
            f"None of {_ATTEMPTS} draws could be made as stable as this model. Its data leave too "
            "much open: add a test in another mode, and train again."
        )

    def _completed(self, drawn: Model, xi: Array) -> Model:
        """Return a material that has the energy of ξ, with whatever else depends on ξ."""
        return drawn

    @cached_property
    def _draw_stabiliser(self) -> DrawStabiliser:
        factor, kappa = self._drawable.factor, self._kappa
        return DrawStabiliser(self, self._arguments, self.basis, factor, kappa, self._certain)

    @cached_property
    def _drawable(self) -> Posterior:
        """The posterior that draws come from.

        Under the flexible prior, some columns change no stress at the data: the tails, and any
        function that the data never switch on. They make the band a warning far from the data, and
        can be a million times the stress, which no material could be. Here each varies its weights
        by a share of their means instead.
        """
        posterior = self.posterior
        if self.settings.prior == "parametric":
            return posterior
        C = self.data.C[:: 1 + len(self.data) // 200]
        y, gradients = self._arguments.gradients(States.of(self.symmetry, C))
        seen = self.basis.slopes(y, gradients.T).any(axis=(0, 1))
        factor = posterior.factor.copy()
        unseen = ~factor[seen].any(axis=0)
        factor[:, unseen] = np.sign(factor[:, unseen]) * _TAIL_SHARE * posterior.mean[:, None]
        return replace(posterior, factor=factor)

    def _certain(self, weights: Array) -> Model:
        """Return the material that has these weights, and no uncertainty."""
        certain = replace(self, posterior=replace(Posterior.certain(weights), noise=self.noise))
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
        variance = np.einsum("ij,ij->i", spread, spread).reshape(len(states), -1)
        return variance + self.posterior.misfit**2
