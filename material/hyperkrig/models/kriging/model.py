"""Models that krige the coefficients of the stress's generators, and so have no energy."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hyperkrig.files.model_file import Arrays
from hyperkrig.kernels import kriging
from hyperkrig.mechanics.tensors import VOIGT, Array, stress_rotation
from hyperkrig.models.domain import kd_tree
from hyperkrig.models.kriging.generators import Generators
from hyperkrig.models.material import States, chunks
from hyperkrig.models.model import Model

if TYPE_CHECKING:
    from scipy.spatial import KDTree

NEIGHBOURS = 60
"""The number of samples in a local fit, as in Fuhg & Bouklas (2021)."""


def predict(samples: kriging.Samples, patches: kriging.Patches, x: Array) -> tuple[Array, Array]:
    """Return the kriged outputs (n, outputs) at the arguments x, and their slopes by x."""
    values = np.zeros((len(x), len(samples.rates)))
    slopes = np.zeros((len(x), *samples.rates.shape))
    kriging.predict_patches(samples, patches, x, values, slopes)
    return values, slopes


@dataclass(frozen=True, eq=False, repr=False)
class KrigingModel(Model):
    """A model of the stress S = Σ c_i(x) H_i, with fixed generators H and kriged coefficients c."""

    samples: kriging.Samples
    patches: kriging.Patches

    has_energy = False
    _kind = "kriging"
    _grain = 128

    @cached_property
    def _generators(self) -> Generators:
        return Generators(self.symmetry, self.settings.method)

    @cached_property
    def _tree(self) -> "KDTree":
        return kd_tree(self.samples.points)

    def _nearest(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the outputs, their slopes and their variances, from a fit to each x's nearest samples."""
        count = min(NEIGHBOURS, len(self.samples.points))
        neighbours = self._tree.query(np.clip(np.nan_to_num(x), -1e100, 1e100), k=count)[1]
        shape = len(x), *self.samples.rates.shape
        results = np.empty(shape[:2]), np.empty(shape), np.empty(shape[:2])
        kriging.predict_nearest(self.samples, neighbours, x, *results)
        return results

    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        psi[:] = np.nan
        layout = VOIGT.ravel() if S.shape[1] == 9 else np.arange(6)
        for part in chunks(len(states), 2048):
            x, dx, H, dH = self._generators.at(states[part])
            if self.settings.local == "nearest":
                c, dc, _ = self._nearest(x)
            else:
                c, dc = predict(self.samples, self.patches, x)
            frames = states[part].frames
            Q = (stress_rotation(frames.mT) if len(frames) else np.eye(6))[..., layout, :]
            S[part] = (Q @ H.mT @ c[..., None])[..., 0]
            if D.shape[1]:
                tangent = H.mT @ dc @ dx + np.einsum("ni,nivw->nvw", c, dH)
                D[part] = (Q @ tangent @ Q.mT).reshape(len(x), -1)

    def _variance(self, states: States, operator: Array) -> Array:
        x, _, H, _ = self._generators.at(states)
        return ((operator @ H.mT) ** 2 @ self._nearest(x)[2][..., None])[..., 0]

    def _parts(self) -> dict[str, Arrays]:
        return {"samples": self.samples._asdict(), "patches": self.patches._asdict()}

    def is_consistent(self) -> bool:
        """Tell whether the parts, as read from a file, fit each other and the symmetry."""
        samples, patches = self.samples, self.patches
        return bool(
            self._has_consistent_base()
            and samples.rates.shape == self._generators.shape
            and len(samples.points) > 1
            and len(patches.axes).bit_count() == 1
            and np.isin(patches.axes, range(samples.rates.shape[1])).all()
            and 0 <= patches.members.min() <= patches.members.max() < len(samples.points)
        )
