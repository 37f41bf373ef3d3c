"""The parameters of a material's memory, and their share of its posterior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperkrig.kernels.memory.step import MemoryLaw
from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import LOG_J, J

MOST_BRANCHES = 40


class Shapes(NamedTuple):
    """The parameters that all branches share, and those of softening. The defaults switch them off.

    `kernels/memory/` has their formulas. Model files hold them in this order.
    """

    q: float = 0.0
    """The power of Ī1/3 in the stiffness of new chains."""
    c: float = 0.0
    p: float = 1.0
    """The networks flow 1 + (c e)^p times as fast under load."""
    s: float = 0.5
    onset: float = 0.02
    """The energy branches follow (u + onset)^s, where u is the energy in units of the reference energy."""
    depth: float = 0.0
    m: float = 1.0
    beta: float = 0.0
    """Ogden & Roxburgh's 1/r, their m in units of the reference energy, and their β."""
    shift: float = 1.0
    """A factor on every relaxation time."""


LEAST = np.array(Shapes(-50, 0, 0.75, 0.05, 4e-4, 0, 1e-4, 0, 0.05))
MOST = np.array(Shapes(200, 1e9, 6, 0.95, 1e3, 0.98, 1e3, 1e3, 20))
"""The range of each. Within it the dissipation is positive, and the formulas are well conditioned."""


@dataclass(frozen=True)
class Memory:
    """The parameters as mean + factor · ξ, for the same ξ as in the `Posterior` of the energy's weights.

    They are the networks' moduli; the energy branches' strengths, as energies; and then the `Shapes`.
    """

    network_times: Array
    energy_times: Array
    """The relaxation times of each kind of branch, in seconds."""
    mean: Array
    """(parameters,)."""
    factor: Array
    """(parameters, columns)."""
    reference: Array
    """The C, (3, 3), whose equilibrium energy is the unit of the energies in the memory's formulas.
    So a material that is stiffer overall keeps its behaviour."""
    porous: bool
    """Whether the memory acts on the volumetric energy too, as it does in a foam."""
    tested: Array
    """The shortest and the longest time scale that the tests show, in seconds. Zeros without branches."""
    misfit: float = 0.0
    """The part of the tests' stress, as a share, that the model could not follow, without their noise."""
    maxwell: bool = False
    """Whether the networks are Maxwell branches, and not transient networks."""

    @classmethod
    def from_arrays(cls, own: Mapping[str, Array]) -> "Memory":
        """Return the memory whose fields a model file holds as arrays."""
        arrays = [
            own[key] for key in ("network_times", "energy_times", "mean", "factor", "reference")
        ]
        network_times, energy_times, mean, factor, reference = arrays
        facts = bool(own["porous"]), own["tested"], float(own["misfit"]), bool(own["maxwell"])
        return cls(network_times, energy_times, mean, factor, reference, *facts)

    @property
    def branches(self) -> int:
        return len(self.network_times) + len(self.energy_times)

    @property
    def shapes(self) -> Shapes:
        return Shapes(*self.mean[self.branches :].tolist())

    def law(self, reference: float) -> MemoryLaw:
        """Return the mean's constants, for an energy that has this value at the `reference` state."""
        moduli, strengths = np.split(self.mean[: self.branches], [len(self.network_times)])
        x, shares = self.shapes, strengths / reference
        # With this a, the energy branches cannot reverse the stress even after the deepest softening.
        a = max(float(shares.sum()) / (1 - x.depth), 0.3)
        networks = self.network_times * x.shift, moduli.copy(), self.maxwell, x.q, x.c, x.p
        of_energy = self.energy_times * x.shift, shares, x.s, x.onset, a
        return MemoryLaw(*networks, *of_energy, reference, x.depth, x.m, x.beta)

    def at(self, values: Array) -> "Memory":
        """Return the memory that has these parameters for certain, each kept within its range."""
        moduli, shapes = np.split(values, [self.branches])
        mean = np.concatenate([np.maximum(moduli, 0), shapes.clip(LEAST, MOST)])
        return replace(self, mean=mean, factor=np.zeros((len(mean), 1)))

    def distortional(self, basis: Basis) -> Mask:
        """Return which functions of a basis the memory acts on: all but the volumetric ones of a solid."""
        inputs = np.arange(len(basis)) // basis.splines.shape[3]
        return ~np.isin(inputs, [LOG_J, J]) | self.porous

    def is_consistent(self) -> bool:
        """Tell whether the numbers, as read from a file, are valid and fit each other."""
        return bool(
            len(self.mean) == self.branches + len(LEAST)
            and self.branches <= 2 * MOST_BRANCHES
            and (np.append(self.network_times, self.energy_times) > 0).all()
            and (self.at(self.mean).mean == self.mean).all()
            and np.linalg.eigvalsh(self.reference)[0] > 0
        )
