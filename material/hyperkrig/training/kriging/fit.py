"""Training the methods of Fuhg & Bouklas (2021): coefficients at the samples, then kriging."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.data import Data
from hyperkrig.kernels.kriging import Samples
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import DC_DE, Array, Indices, refuse, to_voigt
from hyperkrig.models.domain import Domain
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.kriging.generators import Generators
from hyperkrig.models.kriging.model import NEIGHBOURS, KrigingModel, predict
from hyperkrig.models.material import States, chunks
from hyperkrig.models.model import TrainingSettings
from hyperkrig.progress import track
from hyperkrig.training.kriging import reml
from hyperkrig.training.kriging.patches import fit_patches

_MOST_EXACT = 1000
"""The most samples that get one exact fit by default. Its cost grows with their cube."""
_DETERMINED = 1e-7
"""A singular value of H below this share of the largest leaves its coefficient undetermined."""
_TUNING_GROUPS = 16
"""How many neighbourhoods the hyperparameters of a local model are estimated from."""


def train_kriging(
    data: Data, stored: Data, symmetry: Symmetry, settings: TrainingSettings, progress: bool
) -> KrigingModel:
    """Return the kriging model of `data`. It keeps `stored`, which may be a thinned copy of them.

    Each sample's stress S = H c is solved for the coefficients c of the generators H. Each
    coefficient is then kriged over the arguments x, with hyperparameters of its own.
    """
    if (local := settings.local) is not None:
        one_of("local", local, ("nearest", "smooth"))
    elif len(data) > _MOST_EXACT:
        local = "smooth"
    x, H, S = _equations(data, symmetry, Generators(symmetry, settings.method))
    U, singular, Vt = np.linalg.svd(H, full_matrices=False)
    determined = singular > _DETERMINED * singular[:, :1]
    inverse = Vt.mT * (determined / np.maximum(singular, 1e-300))[:, None] @ U.mT
    regular = determined.all(axis=1)

    def corrected(guess: Array) -> Array:
        """Return the coefficients nearest to the guess that give each sample's stress."""
        return guess + (inverse @ (S[..., None] - H @ guess[..., None]))[..., 0]

    # At repeated stretches the coefficients are not unique. What the stress leaves open there is
    # taken from the other samples, since any fixed choice would dent the fit.
    constant = np.linalg.lstsq(H.reshape(-1, H.shape[2]), S.ravel())[0]
    c = corrected(np.tile(constant, (len(x), 1)))
    known = regular if regular.sum() > x.shape[1] + 1 else np.ones(len(x), dtype=bool)
    groups = _tuning_groups(x[known], local is not None)
    columns = track(c[known].T, "Training", progress)
    found = [reml.estimate(x[known], column, groups) for column in columns]
    rates, nuggets = (np.array(part) for part in zip(*found, strict=True))
    if not known.all():
        others = Samples(x[known], c[known], rates, nuggets)
        c[~known] = predict(others, fit_patches(others, local is not None), x[~known])[0]
        c = corrected(c)
    samples = Samples(x, c, rates, nuggets)
    reml.limit_cancellation(samples, _tuning_groups(x, local is not None))
    # With "nearest" the fits are made at evaluation, so the model keeps only a token patch.
    patched = samples._replace(points=x[:2]) if local == "nearest" else samples
    hyperparameters = {"length_scales": (np.sqrt(3) / rates).tolist(), "nuggets": nuggets.tolist()}
    info = {"local": local, "noise": None, "hyperparameters": hyperparameters}
    domain = Domain.around(Inputs(symmetry), States.of(symmetry, data.C), False)
    patches, settings = fit_patches(patched, local == "smooth"), replace(settings, local=local)
    return KrigingModel(symmetry, stored, settings, info, domain, samples, patches)


def _equations(
    data: Data, symmetry: Symmetry, generators: Generators
) -> tuple[Array, Array, Array]:
    """Return the arguments x, H (n, 6, generators) and S (n, 6), with H c = S for each sample.

    The rest state comes first, and a repeated x is kept only once.
    """
    S = data.S
    refuse("data", np.isnan(S).any(axis=(1, 2)), 'lacks stress components. Use method="energy".')
    states = States.of(symmetry, np.concatenate([np.eye(3)[None], data.C]))
    S = to_voigt(states.to_material(np.concatenate([0 * S[:1], S])))
    parts = [generators.at(states[part])[::2] for part in chunks(len(states), 4096)]
    x, H = map(np.concatenate, zip(*parts, strict=True))
    keep = np.sort(np.unique(x.round(10), axis=0, return_index=True)[1])
    if len(keep) < 2:
        raise InputError("The data hold no deformed state, so there is nothing to learn from.")
    norm = np.sqrt(2 / DC_DE)  # All nine components count, as in the paper.
    return x[keep], (H * norm).mT[keep], (S * norm)[keep]


def _tuning_groups(x: Array, local: bool) -> Indices:
    """Return the samples (groups, members) that the hyperparameters are estimated from.

    They are all the samples as one group or, for a local model, some of the neighbourhoods it will
    use.
    """
    if not local or len(x) <= NEIGHBOURS:
        return np.arange(len(x))[None]
    centres = np.random.default_rng(0).choice(len(x), _TUNING_GROUPS, replace=False)
    return KDTree(x).query(x[centres], k=NEIGHBOURS)[1]
