"""Error and coverage of the default model on synthetic laws, clean and with 2 % noise."""

import harness  # isort: skip

import time

import numpy as np

import hyperkrig as hk
import reference

DRAWS = 5
TRANSVERSE = hk.TransverselyIsotropic(reference.FIBRE)
LAWS = {
    "Mooney–Rivlin": (reference.mooney_rivlin, hk.Isotropic(), 275),
    "Ogden": (reference.ogden, hk.Isotropic(), 275),
    "Bonet–Burton": (reference.bonet_burton, TRANSVERSE, 500),
    "Exponential fibre": (reference.exponential_fibre, TRANSVERSE, 500),
    "Guccione": (hk.laws.Guccione(fibre=reference.FIBRE).stress, TRANSVERSE, 500),
    "Two fibre families": (reference.two_families, hk.Orthotropic(), 1000),
    "Holzapfel–Gasser–Ogden": (hk.laws.HolzapfelGasserOgden().stress, hk.Orthotropic(), 1000),
    "Holzapfel–Ogden": (hk.laws.HolzapfelOgden().stress, hk.Orthotropic(), 1000),
}
TEST = reference.random_C(20_000)


def score(law, symmetry, C, S):
    """Seconds of training, the error, and the share of true components inside the 95 % band."""
    start = time.perf_counter()
    model = hk.train(hk.Data(C=C, S=S), symmetry)
    seconds, some = time.perf_counter() - start, TEST[:2000]
    covered = np.abs(model.stress(some) - law(some)) <= 1.96 * model.stress_std(some)
    return seconds, reference.error(model, law, TEST), reference.six(covered).mean()


harness.pin()
for symmetry in (hk.Isotropic(), TRANSVERSE):  # Loads the kernels.
    C = hk.sample(symmetry, 20, 0.1)
    hk.train(hk.Data(C=C, S=reference.ogden(C)), symmetry)
rows = []
for number, (name, (law, symmetry, n)) in enumerate(LAWS.items()):
    start = time.perf_counter()
    C = hk.sample(symmetry, n, 0.175)
    sampling = time.perf_counter() - start
    training, error, coverage = score(law, symmetry, C, law(C))
    rows.append(
        [
            name,
            n,
            f"{sampling:.1f}",
            f"{training:.1f}",
            f"{error:.0e}",
            f"{100 * coverage:.1f} %",
            "",
            "",
        ]
    )
    if number < 4:
        draws = [
            score(law, symmetry, C, reference.noisy(law(C), 0.02, seed))[1:]
            for seed in range(DRAWS)
        ]
        rows[-1][-2:] = (
            f"{100 * mean:.{digits}f} %"
            for mean, digits in zip(np.mean(draws, axis=0), (2, 1), strict=True)
        )
print(harness.hardware())
harness.table(
    [
        "Law",
        "Samples",
        "Sampling (s)",
        "Training (s)",
        "Error",
        "Coverage",
        "Noisy error",
        "Noisy coverage",
    ],
    rows,
)
