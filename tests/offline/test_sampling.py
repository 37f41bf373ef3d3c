import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, KDTree

import hyperkrig as hk
from hyperkrig.sampling import attainable, invariants, rebuild
from reference import FIBRE, I, random_C


def gaps(points):
    """Return each point's distance to its nearest neighbour."""
    return KDTree(points).query(points, k=2)[0][:, 1]


def test_the_annealed_design_is_physical_bounded_and_spread(design):
    C = design(hk.Isotropic(), 275)
    assert C.shape == (275, 3, 3)
    np.testing.assert_array_equal(C[0], I)
    assert np.linalg.eigvalsh(C).min() > 0
    planes = ConvexHull(invariants(random_C(200_000, 0.185))).equations
    assert (invariants(C) @ planes[:, :3].T + planes[:, 3]).max() < 0.02
    assert gaps(invariants(C)).min() > 10 * gaps(invariants(random_C(275))).min()


def test_a_seed_fixes_the_design():
    first, again, other = (hk.sample(hk.Isotropic(), 20, 0.1, seed=seed) for seed in (4, 4, 5))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_bounds_for_each_component():
    bounds = np.stack([I - 0.01, I + 0.01], axis=-1)
    bounds[0, 0] = 1.0, 1.6
    stretches = np.sqrt(np.linalg.eigvalsh(hk.sample(hk.Isotropic(), 30, bounds=bounds)))
    assert 1.55 < stretches.max() < 1.62
    assert stretches.min() > 0.85


def test_plane_strain_bounds_have_no_hull_but_still_give_a_design():
    room = np.pad(np.full((2, 2), 0.2), (0, 1))
    C = hk.sample(hk.Isotropic(), 30, bounds=np.stack([I - room, I + room], axis=-1))
    np.testing.assert_array_equal(C[:, 2], np.tile(I[2], (30, 1)))
    assert gaps(invariants(C)).min() > 1e-3


@given(
    st.lists(st.sampled_from([0.3, 0.8, 1.0, 1.0, 1.4, 9.0]), min_size=3, max_size=3),
    st.sampled_from([FIBRE, I[0], I[2], [0.6, 0.8, 0]]),
)
def test_rebuilding_gives_the_same_invariants_even_at_repeated_stretches(squares, fibre):
    for direction in (None, fibre):
        values = invariants(np.diag(squares), direction)
        np.testing.assert_allclose(invariants(rebuild(values, fibre), direction), values, rtol=1e-9)


def test_complex_or_negative_stretches_are_not_attainable():
    assert list(attainable([[3, 3, 1], [3, 3.1, 1], [-1, -1, 1], [3, 3, np.nan]])) == [
        True,
        False,
        False,
        False,
    ]
    with pytest.raises(hk.InputError, match=r"values\[1\] belongs to no deformation"):
        rebuild([[3, 3, 1], [3, 3.1, 1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0, "delta": 0.1}, "n is 0"),
        ({"n": 2.5, "delta": 0.1}, "whole number"),
        ({"n": 10**9, "delta": 0.1}, "at most"),
        ({"n": 9}, "either delta or bounds"),
        ({"n": 9, "delta": np.nan}, "between 0 and 1"),
        ({"n": 9, "bounds": np.zeros((3, 3))}, r"\(3, 3, 2\)"),
        ({"n": 9, "bounds": np.zeros((3, 3, 2))}, r"bounds\[0, 0\] must be"),
        ({"n": 9, "delta": 0.1, "design": "sobol"}, "'joint', 'annealed'"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(hk.InputError, match=message):
        hk.sample(hk.Isotropic(), **options)


@pytest.mark.parametrize("symmetry", [hk.Isotropic(), hk.Orthotropic()])
@pytest.mark.parametrize("volume", [(0.98, 1.02), (1, 1)])
def test_stretch_and_volume_bound_a_design_and_it_reaches_them(symmetry, volume):
    C = hk.sample(symmetry, 200, stretch=(0.3, 6), volume=volume)
    stretches = np.sqrt(np.linalg.eigvalsh(C))
    J = stretches.prod(axis=1)
    assert 0.3 - 1e-9 <= stretches.min() < 0.32
    assert 5.5 < stretches.max() <= 6 + 1e-9
    np.testing.assert_allclose([J.min(), J.max()], volume, atol=1e-3 * np.ptp(volume) ** 0.2 + 1e-9)
    assert (stretches[:, 2] <= 6**0.25 + 1e-9).sum() >= len(C) // 5


@pytest.mark.slow
def test_a_nearly_incompressible_rubber_is_learned_to_large_stretch():
    law, bounds = hk.laws.Ogden(kappa=2000), {"stretch": (0.1, 5), "volume": (0.98, 1.02)}
    C = hk.sample(hk.Isotropic(), 275, **bounds)
    model = hk.train(hk.Data(C=C, S=law.stress(C)), hk.Isotropic())
    C = hk.sample(hk.Isotropic(), 500, **bounds, design="lhs", seed=1)
    learned, true = (
        tau - np.trace(tau, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
        for tau in (C @ m.stress(C) for m in (model, law))
    )
    assert np.linalg.norm(learned - true) < 1e-4 * np.linalg.norm(true)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stretch": (2, 5)}, "around the rest state"),
        ({"stretch": 5}, r"\(lower, upper\)"),
        ({"stretch": (1, 5), "volume": (1, 1)}, "both sides of 1"),
        ({"stretch": (1, 3), "volume": (0.98, 1.02)}, "both sides of 1"),
        ({"stretch": (0.5, 2), "delta": 0.1}, "either"),
        ({"delta": 0.1, "volume": (0.9, 1.1)}, "goes with stretch"),
        ({"stretch": (0.5, 2), "design": "annealed"}, "joint"),
    ],
)
def test_bad_stretches_are_named(options, message):
    with pytest.raises(hk.InputError, match=message):
        hk.sample(hk.Isotropic(), 10, **options)
