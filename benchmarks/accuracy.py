"""Error and coverage of the default model on synthetic laws: from tensors, and from noisy curves."""

import harness  # isort: skip

import time

import numpy as np

import hyperkrig as hk
import reference
import rubbers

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
    """Train on these data, and return the error and the share of true components in the 95 % band."""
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


def large_stretch():
    """Return the error of the deviatoric stress, for Ogden's law up to a stretch of 5."""
    law, bounds = hk.laws.Ogden(kappa=2000), {"stretch": (0.2, 5), "volume": (0.98, 1.02)}
    C = hk.sample(hk.Isotropic(), 275, **bounds)
    model = hk.train(hk.Data(C=C, S=law.stress(C)), hk.Isotropic())
    C = hk.sample(hk.Isotropic(), 20_000, **bounds, design="lhs", seed=1)
    learned, true = (
        S - reference.trace(C @ S)[:, None, None] / 3 * np.linalg.inv(C)
        for S in (model.stress(C), law.stress(C))
    )
    return f"{reference.rms(learned - true) / reference.rms(true):.0e}"


def any_angle(angle, dispersion):
    law = hk.laws.HolzapfelGasserOgden(angle=angle, dispersion=dispersion)
    C = hk.sample(law.symmetry, 1000, 0.175)
    return angle, dispersion, f"{score(law.stress, law.symmetry, C, law.stress(C))[0]:.0e}"


def from_curves(name):
    """Return the error and coverage in the untested modes, after training on one mode and on two."""
    modes, cells = ("uniaxial", "equibiaxial", "pure_shear"), [name]
    for count in (1, 2):
        scores = []
        for seed in range(4):
            data = sum(rubbers.curve(name, mode, seed=seed) for mode in modes[:count])
            model = hk.train(data, hk.Isotropic(), incompressible=True)
            scores.append(rubbers.predicted(model, name, modes[count:]))
        error, coverage = 100 * np.mean(scores, axis=0)
        cells += [f"{error:.2g} %", f"{coverage:.0f} %"]
    return cells


def seconds(symmetry):
    """Return the time to train on 200 points of biaxial curves with both stresses."""
    law = hk.laws.HolzapfelGasserOgden(
        k1=10, k2=5, kappa=1e6, angle=0 if symmetry == TRANSVERSE else 30
    )
    law = hk.laws.Ogden(kappa=1e6) if symmetry.name in ("isotropic", "cubic") else law
    ratios, strain = (
        ((1, 1), (1, 0.5), (0.5, 1), (1, 0), (0, 1)),
        np.linspace(0.005, 0.2, 40)[:, None],
    )
    x = np.concatenate([1 + strain * ratio for ratio in ratios])
    data = hk.Data.from_curve("biaxial", x, law.curve("biaxial", x, measure="true"), measure="true")
    start = time.perf_counter()
    hk.train(data, type(symmetry)(), incompressible=True)
    return symmetry.name, time.perf_counter() - start


harness.table(
    ["Law", "Samples", "Error", "Coverage", "Error with noise", "Coverage with noise"],
    [row(name, noisy=number < 4) for number, name in enumerate(LAWS)],
)
harness.table(["Angle", "Dispersion", "Error"], map(any_angle, (3, 45, 71.3, 88), (0, 0, 0.12, 0)))
harness.table(["Ogden to a stretch of 5: deviatoric error"], [[large_stretch()]])
harness.table(
    ["Law", "From tension", "Coverage", "From tension and equibiaxial", "Coverage"],
    map(from_curves, rubbers.LAWS),
)
harness.table(
    ["Symmetry", "Seconds to train on 200 rows of curves"],
    map(seconds, (hk.Isotropic(), TRANSVERSE, hk.Orthotropic(), hk.Cubic())),
)
