"""The arguments and generators of a representation S = Σ c_i(x) H_i, with their derivatives."""

from hyperkrig.errors import InputError
from hyperkrig.kernels import blocks
from hyperkrig.mechanics.polynomials import polynomial
from hyperkrig.mechanics.symmetry import BY_COMPONENTS, I3, Symmetry
from hyperkrig.mechanics.tensors import Array, to_voigt
from hyperkrig.models.material import States


class Generators:
    """The compiled representation whose coefficients c a kriging model learns.

    `shape` is the number of generators H, and the number k of arguments x.
    """

    def __init__(self, symmetry: Symmetry, method: str) -> None:
        representation = BY_COMPONENTS if method == "components" else symmetry.representation
        if representation is None:
            raise InputError(
                f"One {symmetry.name} stress does not determine the coefficients of its seven "
                'generators. Use method="energy", which observes the stresses directly.'
            )
        self.shape = len(representation.generators), len(representation.arguments)
        self._over_I3 = list(representation.over_I3)
        entries = (polynomial(entry) for H in representation.generators for entry in to_voigt(H))
        self._polynomials = blocks.differentiate([I3, *representation.arguments, *entries])

    def at(self, states: States) -> tuple[Array, Array, Array, Array]:
        """Return x (n, k), dx/de (n, k, 6), H (n, generators, 6) and dH/de (n, generators, 6, 6).

        All are in material axes, and e is the strain in Voigt form.
        """
        generators, k = self.shape
        count, n = self._polynomials.k, len(states)
        rows = blocks.invariant_values(self._polynomials, states.C, states.frames, 7 * count).T
        values, slopes = rows[:, :count], rows[:, count:].reshape(n, count, 6)
        H = values[:, 1 + k :].reshape(n, generators, 6).copy()
        dH = slopes[:, 1 + k :].reshape(n, generators, 6, 6).copy()
        for i in self._over_I3:
            H[:, i] /= values[:, :1]
            dH[:, i] = (dH[:, i] - H[:, i, :, None] * slopes[:, :1]) / values[:, :1, None]
        return values[:, 1 : 1 + k].copy(), slopes[:, 1 : 1 + k], H, dH
