"""Error and coverage of the default model on synthetic laws, clean and with 2 % noise."""

import harness  # isort: skip

import numpy as np

import hyperkrig as hk
import reference

DRAWS = 8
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
    """The error, and the share of true components inside the 95 % band."""
    model, some = hk.train(hk.Data(C=C, S=S), symmetry), TEST[:2000]
    covered = np.abs(model.stress(some) - law(some)) <= 1.96 * model.stress_std(some)
    return reference.error(model, law, TEST), reference.six(covered).mean()


def row(name, noisy):
    law, symmetry, n = LAWS[name]
    C = hk.sample(symmetry, n, 0.175)
    error, coverage = score(law, symmetry, C, law(C))
    cells = [name, n, f"{error:.0e}", f"{100 * coverage:.1f} %"]
    if not noisy:
        return [*cells, "", ""]
    draws = [score(law, symmetry, C, reference.noisy(law(C), 0.02, seed)) for seed in range(DRAWS)]
    error, coverage = 100 * np.mean(draws, axis=0)
    return [*cells, f"{error:.2f} %", f"{coverage:.1f} %"]


harness.table(
    ["Law", "Samples", "Error", "Coverage", "Error with noise", "Coverage with noise"],
    [row(name, noisy=number < 4) for number, name in enumerate(LAWS)],
)
