"""Space-filling designs: `sample` checks a request, and chooses the method."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from hyperkrig.errors import InputError, one_of, whole_number
from hyperkrig.kernels.checks import checked_C
from hyperkrig.mechanics.symmetry import (
    Isotropic,
    Symmetry,
    TransverselyIsotropic,
    require_symmetry,
)
from hyperkrig.mechanics.tensors import Array
from hyperkrig.sampling import annealing
from hyperkrig.sampling.attainability import invariants
from hyperkrig.sampling.box import Box, latin_hypercube, propagated_hypercube
from hyperkrig.sampling.farthest import fill_jointly
from hyperkrig.sampling.stretches import Stretches

DESIGNS = ("joint", "annealed", "lhs", "tplhd")
MOST_SAMPLES = 1_000_000
_POOL = 100_000
"""The least number of random states that a design chooses from."""


def sample(
    symmetry: Symmetry,
    n: int,
    delta: float | None = None,
    *,
    bounds: ArrayLike | None = None,
    stretch: ArrayLike | None = None,
    volume: ArrayLike | None = None,
    seed: int = 0,
    design: str | None = None,
    extend: ArrayLike | None = None,
    duplicates: float = 0.0,
    progress: bool = False,
) -> Array:
    """Choose n states C, (n, 3, 3), that fill the invariants which F reaches within its bounds.

    Args:
        symmetry: The material's symmetry, which decides what the invariants are.
        n: The number of states, the rest state among them.
        delta: Each component of F stays within ± delta of the identity's.
        bounds: Instead of delta, (3, 3, 2): a (lower, upper) pair for each component of F.
        stretch: Instead of either, (lower, upper) for every principal stretch. It suits rubbers.
        volume: With stretch, (lower, upper) for J, such as (0.98, 1.02), or (1, 1) to keep it.
        seed: The same seed gives the same design.
        design: "annealed" is the paper's, and the default for isotropy. "joint" fills all the
            invariants at once, and is the default otherwise and with stretch. "lhs" and "tplhd" are Latin
            hypercubes in F, for comparison.
        extend: States to keep. They come first, unchanged, and count towards n.
        duplicates: Drop a new state whose invariants all lie closer than this to an earlier
            one's, so that fewer than n come back. The paper uses 0.01.
        progress: Show progress bars.
    """
    require_symmetry(symmetry)
    n = whole_number("n", n, least=1)
    if n > MOST_SAMPLES:
        raise InputError(f"n is {n:,}; a design holds at most {MOST_SAMPLES:,} states.")
    region = _region(delta, bounds, stretch, volume)
    if isinstance(region, Stretches) and design == "annealed":
        raise InputError(
            'The annealed design fills a hull that exceeds stretch. Use design="joint".'
        )
    random = np.random.default_rng(whole_number("seed", seed, least=0))
    fibre = symmetry.fibre if isinstance(symmetry, TransverselyIsotropic) else None
    if design is not None:
        one_of("design", design, DESIGNS)
    if (design == "annealed" or duplicates) and fibre is None and symmetry != Isotropic():
        raise InputError(
            "The annealed design and the duplicate rule are defined for isotropy and transverse "
            'isotropy only. Use design="joint", with no duplicates.'
        )
    pinned = _pinned_states(extend, n)
    count = n - len(pinned)
    if count == 0:
        return pinned

    if design in ("lhs", "tplhd"):
        new = _hypercube(region, design, count, random)
    elif isinstance(region, Stretches):
        # The farthest states are all far from rest, so small strains get a share of their own.
        new = pinned[:0]
        for part, number in ((region.inner_quarter, count // 5), (region, count - count // 5)):
            pool = _hypercube(part, "lhs", max(_POOL, 4 * count), random)
            known = np.concatenate([pinned, new])
            new = np.concatenate([new, fill_jointly(symmetry, pool, known, number, progress, True)])
    else:
        pool = _hypercube(region, "lhs", max(_POOL, 4 * count), random)
        wanted = design == "annealed" or (design is None and symmetry == Isotropic())
        if wanted and annealing.spans_a_volume(pool):
            new = annealing.anneal_stretches(pool, pinned, count, random, progress)
            if fibre is not None:
                new = annealing.anneal_rotations(new, pinned, fibre, random, progress)
        elif design == "annealed":
            raise InputError('These bounds leave I1, I2 and I3 no hull. Use design="joint".')
        else:
            new = fill_jointly(symmetry, pool, pinned, count, progress, False)
    C = np.concatenate([pinned, (new + new.mT) / 2])
    return _without_duplicates(C, len(pinned), fibre, duplicates) if duplicates > 0 else C


def _region(
    delta: float | None,
    bounds: ArrayLike | None,
    stretch: ArrayLike | None,
    volume: ArrayLike | None,
) -> Box | Stretches:
    """Return the region of deformations that the arguments of `sample` describe."""
    if sum(given is not None for given in (delta, bounds, stretch)) != 1:
        raise InputError("Give either delta or bounds or stretch, to say how far F may go.")
    if stretch is not None:
        return Stretches.of(stretch, volume)
    if volume is not None:
        raise InputError("volume goes with stretch, and not with delta or bounds.")
    return Box.of(delta, bounds)


def _pinned_states(extend: ArrayLike | None, n: int) -> Array:
    """Return the states that a design starts with: those of `extend`, and the rest state if it fits."""
    kept = np.empty((0, 3, 3)) if extend is None else checked_C(extend, "extend").reshape(-1, 3, 3)
    if len(kept) > n:
        raise InputError(
            f"n is {n}, but extend already holds {len(kept)} states. n is the new total."
        )
    if len(kept) == n or (np.abs(kept - np.eye(3)) < 1e-12).all(axis=(1, 2)).any():
        return kept.copy()
    return np.concatenate([kept, np.eye(3)[None]])


def _hypercube(box: Box | Stretches, design: str, count: int, random: np.random.Generator) -> Array:
    """Return `count` states from a Latin hypercube. Random ones replace any whose F is inverted."""
    C = box.states((latin_hypercube if design == "lhs" else propagated_hypercube)(count, random))
    while len(C) < count:
        C = np.concatenate([C, box.states(latin_hypercube(count, random))])
    return C[:count]


def _without_duplicates(C: Array, pinned: int, fibre: Array | None, gap: float) -> Array:
    """Drop each state whose invariants are all within `gap` of an earlier one's, but no pinned state."""
    points = invariants(C, fibre)
    tree, keep = KDTree(points), np.ones(len(C), dtype=bool)
    for i, point in enumerate(points):
        if keep[i]:
            close = np.array(tree.query_ball_point(point, gap, p=np.inf))
            keep[close[close > max(i, pinned - 1)]] = False
    return C[keep]
