"""The closed-form laws against independent formulas, and their parameters."""

import copy
import dataclasses

import felupe
import numpy as np
import pytest

import hosts
import hyperkrig as hk
from hyperkrig.cli import main
from hyperkrig.exporting.built_in import laws as cards
from hyperkrig.symbolic.algebra import ArrayAlgebra

L = hk.laws
TURN = np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0]
POLYNOMIAL = {"c10": 0.4, "c01": 0.1, "c20": -0.02, "c11": 0.03, "c02": 0.01, "c30": 0.005}
POLYNOMIAL |= {"c21": 2e-3, "c12": -1e-3, "c03": 3e-3, "c40": 1e-3, "c50": 2e-4, "c60": 1e-4}
NEW = {
    "yeoh": L.Yeoh(c10=0.6, c20=-0.05, c30=0.01, kappa=7, volumetric=[3, 20]),
    "polynomial": L.PolynomialLaw(**POLYNOMIAL, kappa=7),
    "arruda_boyce": L.ArrudaBoyce(mu=0.7, lambda_m=1.8, kappa=7),
    "gent": L.Gent(mu=0.7, jm=4, kappa=7),
    "ogden": L.Ogden(mu=[0.5, -0.1], alpha=[3, -2], kappa=7, volumetric=[3, 20]),
    "hyperfoam": L.Hyperfoam(mu=[0.8, 0.1], alpha=[6, -2], nu=[0.0, 0.3]),
    "metal": L.Metal(E=2.6, nu=0.3),
}
ALL = NEW | {
    "neo_hooke": L.NeoHooke(),
    "mooney_rivlin": L.MooneyRivlin(),
    "bonet_burton": L.BonetBurton(mu=1e5, lam=2e5, fibre=(1, 2, 1)),
    "guccione": L.Guccione(fibre=(1, 2, 1)),
    "holzapfel_gasser_ogden": L.HolzapfelGasserOgden(axes=TURN, dispersion=0.1),
    "holzapfel_ogden": L.HolzapfelOgden(axes=TURN),
}
FORMULAS = [name for name in ALL if name not in ("ogden", "hyperfoam")]


def states(n=12):
    """Return C at rest, with three and two equal stretches, and then at random."""
    F = np.eye(3) + np.random.default_rng(0).uniform(-0.2, 0.2, (n - 3, 3, 3))
    equal = [np.eye(3), 1.2 * np.eye(3), TURN @ np.diag([1.4, 0.8, 0.8]) @ TURN.T]
    return np.concatenate([equal, F.mT @ F])


def close(a, b, tolerance=1e-11):
    return np.abs(a - b).max() <= tolerance * np.abs(b).max()


def textbook(name, C):
    """Return ψ of the laws in NEW, from the principal stretches."""
    l = np.sqrt(np.linalg.eigvalsh(C))
    J = l.prod(axis=-1)
    bar = l / np.cbrt(J)[..., None]
    x, y = (bar**2).sum(axis=-1) - 3, (bar**-2).sum(axis=-1) - 3
    U, V = (J**2 - 1) / 4 - np.log(J) / 2, 3.5 * (J - 1) ** 2
    higher = 3 * (J - 1) ** 4 + 20 * (J - 1) ** 6
    series = enumerate([1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750], 1)
    return {
        "yeoh": 0.6 * x - 0.05 * x**2 + 0.01 * x**3 + V + higher,
        "polynomial": sum(c * x ** int(k[1]) * y ** int(k[2]) for k, c in POLYNOMIAL.items()) + V,
        "arruda_boyce": 0.7 * sum(a / 1.8 ** (2 * i - 2) * ((x + 3) ** i - 3**i) for i, a in series)
        + 7 * U,
        "gent": -0.7 * 4 / 2 * np.log(1 - x / 4) + 7 * U,
        "ogden": 0.5 / 3 * ((bar**3).sum(axis=-1) - 3) + 0.05 * y + V + higher,
        "hyperfoam": 1.6 / 36 * ((l**6).sum(axis=-1) - 3 - 6 * np.log(J))
        + 0.2 / 4 * ((l**-2).sum(axis=-1) - 3 + (J**1.5 - 1) / 0.75),
        "metal": x / 2 + 2.6 / 1.2 * U,
    }[name]


@pytest.mark.parametrize("name", NEW)
def test_energy_stress_and_tangent(name):
    law, C, h = NEW[name], states(), 1e-5
    S, D = law.stress_and_tangent(C)
    assert close(law.energy(C), textbook(name, C))
    for dE in np.random.default_rng(1).normal(size=(3, 3, 3)):
        dE = (dE + dE.T) / 2
        up, down = C + 2 * h * dE, C - 2 * h * dE
        slope = (textbook(name, up) - textbook(name, down)) / (2 * h)
        assert close(np.tensordot(S, dE), slope, 1e-6)
        assert close(np.tensordot(D, dE), (law.stress(up) - law.stress(down)) / (2 * h), 1e-6)


def test_the_first_polynomial_term_is_felupes_neo_hooke():
    law, material = L.PolynomialLaw(c10=0.3, kappa=7), felupe.NeoHooke(mu=0.6, bulk=7)
    F = np.linalg.cholesky(states()).mT
    P = material.gradient([np.ascontiguousarray(np.moveaxis(F, 0, -1)[..., None]), None])[0]
    assert close(F @ law.stress(F.mT @ F), np.moveaxis(P[..., 0], -1, 0))


@pytest.mark.parametrize(
    ("name", "family", "moduli", "shape"),
    [
        ("arruda_boyce", cards.ArrudaBoyceFamily(), [0.7, 7], [1.8**-2]),
        ("hyperfoam", cards.HyperfoamFamily(2), [0.8, 0.1], [6, -2, 0, 0.75]),
    ],
)
def test_the_constants_are_those_of_a_card(name, family, moduli, shape):
    c = np.linalg.eigvalsh(states())
    tau = cards.BuiltIn(family, np.array(moduli), np.array(shape)).kirchhoff(np.log(c) / 2)
    assert close(c * NEW[name].voigt(c[:, None] * np.eye(3))[1][:, :3], tau)


@pytest.mark.parametrize("nu", [-0.5, 0.0, 0.3, 0.49])
def test_a_metal_follows_hooke_and_is_stable_in_compression(nu):
    law, strain = L.Metal(E=70e3, nu=nu), 1e-6 * np.array([[1, 2, 0], [2, -3, 1], [0, 1, 5]])
    F = TURN @ (np.eye(3) + strain)
    hooke = 70e3 / (1 + nu) * (strain + nu / (1 - 2 * nu) * np.trace(strain) * np.eye(3))
    assert close(law.stress(F.T @ F), hooke, 1e-4)
    crushed = np.array([np.diag([x, 1, 1]) ** 2 for x in np.linspace(1, 0.1, 10)])
    assert (law.ellipticity(crushed) > 0).all()


def test_gent_beyond_its_limit(tmp_path):
    law, C = L.Gent(jm=3, kappa=1e3), np.array([np.eye(3), np.diag([9, 1 / 3, 1 / 3])])
    for method in (law.stress, law.energy, law.stress_and_tangent):
        with pytest.raises(hk.InputError, match=r"C\[1\] is inadmissible.*limit of Gent"):
            method(C)
    *exported, _, refused = hosts.C(law, tmp_path)(C)
    assert refused == 1
    for result in (*law.voigt(C), law.ellipticity(C), *exported):
        assert np.isfinite(result[0]).all() and np.isnan(result[1]).all()
    for mode in ("uniaxial", "simple_shear"):
        with pytest.raises(hk.InputError, match=r"stretch\[1\] takes the test beyond the limit"):
            law.curve(mode, [1.5, 3], measure="nominal")
    assert hk.stability_limits(law) == {}


@pytest.mark.parametrize("name", [name for name in NEW if name in FORMULAS])
def test_export_to_c(name, tmp_path):
    law, C = NEW[name], states()
    got = hosts.C(law, tmp_path)(C)[:3]
    assert all(map(close, got, (law.energy(C), *law.stress_and_tangent(C))))


@pytest.mark.parametrize("name", ["ogden", "hyperfoam"])
def test_laws_in_stretches_refuse_a_formula_by_name(name, tmp_path):
    with pytest.raises(hk.InputError, match=f"(?i){name}.*eigenvalues"):
        NEW[name].symbolic()
    with pytest.raises(hk.InputError, match=f"(?i){name}"):
        hk.export(NEW[name], tmp_path / "law.c", to="c")


def test_a_new_law_in_a_command(tmp_path):
    out = tmp_path / "foam.npz"
    law = ["--law", "hyperfoam", "mu=0.8,0.1", "alpha=6,-2", "nu=0.1"]
    assert main(["sample", "-n", "8", "--delta", "0.1", *law, "-o", str(out)]) == 0
    data, foam = np.load(out), L.Hyperfoam(mu=[0.8, 0.1], alpha=[6, -2], nu=[0.1, 0.1])
    assert close(data["S"], foam.stress(data["C"]))


def own_value(law, name):
    """Return the container and the key of one of `parameter_names`."""
    if hasattr(law, name):
        return vars(law), name
    return getattr(law, name[:-1]), int(name[-1]) - 1 - name.startswith("volumetric")


@pytest.mark.parametrize("name", ALL)
def test_each_parameter_varies_from_point_to_point(name):
    law, C = ALL[name], states(6)[2:]
    assert type(L.named(name)) is type(law)
    for key in law.parameter_names:
        other = copy.deepcopy(law)
        place, index = own_value(other, key)
        values = (place[index] or 0.1) * np.array([1.2, 0.9, 1.1, 0.7])
        got = law.voigt(C, parameters={key: values})
        for i, value in enumerate(values):
            place[index] = float(value)
            wanted = dataclasses.replace(other).voigt(C[i])
            assert all(close(a[i], b) for a, b in zip(got, wanted, strict=True)), key
        if name in FORMULAS:
            x = list((C - np.eye(3))[:, [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]].T)
            assert close(law.symbolic({key: values}).energy(ArrayAlgebra(), x), got[0]), key


def test_an_exponent_that_varies_through_zero():
    k2, C = np.array([0, 1e-9, -9e-5, 1.1e-4, 2]), np.diag([1.8, 1.0, 0.7])
    got = L.HolzapfelGasserOgden().voigt([C] * 5, parameters={"k2": k2})[2]
    assert close(got, np.array([L.HolzapfelGasserOgden(k2=b).voigt(C)[2] for b in k2]))


@pytest.mark.parametrize(("law", "key"), [(L.NeoHooke(kappa=0), "mu"), (L.Hyperfoam(), "mu1")])
def test_parameters_broadcast_and_follow_their_points_through_chunks(law, key):
    C, mu = np.tile(states()[3:6], (3000, 1, 1, 1)), np.linspace(1, 2, 3000)[:, None]
    assert close(law.energy(C, parameters={key: mu}), mu * law.energy(C))
    assert close(
        law.ellipticity(C[::2], parameters={key: mu[::2]}), mu[::2] * law.ellipticity(C[0]), 1e-6
    )
    assert law.stress(C[:0], parameters={key: mu[:0]}).shape == (0, 3, 3, 3)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"Nu": 0.3}, "use one of 'E', 'nu'"),
        ({"nu": [0.3, 0.5, 0.2]}, r"parameters\['nu'\]\[1\] must lie above −1 and below 0.5"),
        ({"E": -1}, "must not be negative"),
        ({"E": [1, np.nan, 1]}, r"\[1\] is NaN"),
        ({"E": [1, 2]}, "batch shape"),
        ([1.0], "dictionary"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(hk.InputError, match=message):
        L.Metal().stress(states()[:3], parameters=parameters)


def test_a_model_has_no_parameters():
    model = hk.load(hosts.__file__.replace("hosts.py", "data/models/rubber-3.npz"))
    assert model.parameter_names == ()
    for method in (model.stress, model.stress_std, model.in_domain, model.ellipticity):
        method(np.eye(3), parameters={})
        with pytest.raises(hk.InputError, match="'mu', but this material has no parameters"):
            method(np.eye(3), parameters={"mu": 1})
    with pytest.raises(hk.InputError, match="'mu'"):
        model.symbolic({"mu": 1})


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        (L.HolzapfelGasserOgden, "angle", 55),
        (L.HolzapfelOgden, "axes", TURN),
        (L.Guccione, "fibre", (0, 1, 1)),
        (L.Ogden, "alpha", np.array([2, 3, -1])),
    ],
)
def test_an_assignment_takes_effect(kind, key, value):
    law, wanted, C = kind(), kind(**{key: value}), states()
    before = law.stress(C)
    setattr(law, key, value)
    assert law == wanted and law.symmetry == wanted.symmetry
    assert np.array_equal(law.stress(C), wanted.stress(C)) and not close(law.stress(C), before)


def test_lists_can_be_changed_in_place_or_one_at_a_time():
    heart, rubber, C = L.Guccione(), L.Ogden(), states()
    heart.stress(C)
    heart.fibre[1] = 1
    assert close(heart.stress(C), L.Guccione(fibre=(1, 1, 0)).stress(C))
    rubber.mu = [1.0]
    with pytest.raises(hk.InputError, match="one length"):
        rubber.stress(C)
    rubber.alpha = [2.0]
    rubber.mu[0] = 3
    assert close(rubber.stress(C), L.PolynomialLaw(c10=1.5).stress(C))
    rubber.alpha[0] = 0.0
    with pytest.raises(hk.InputError, match="must not be zero"):
        rubber.stress(C)


@pytest.mark.parametrize(
    ("kind", "key", "value", "message"),
    [
        (L.NeoHooke, "kapa", 1, "Did you mean 'kappa'"),
        (L.NeoHooke, "mu", -1, "must not be negative"),
        (L.NeoHooke, "mu", [1, 2], "parameters="),
        (L.NeoHooke, "mu", np.inf, "finite"),
        (L.Metal, "nu", 0.5, "below 0.5"),
        (L.Hyperfoam, "nu", [0.6], "below 0.5"),
        (L.Gent, "jm", 0, "must be positive"),
        (L.Guccione, "fibre", (0, 0, 0), "is zero"),
        (L.HolzapfelGasserOgden, "dispersion", 0.4, "between 0 and 1/3"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(kind, key, value, message):
    law = kind()
    with pytest.raises(hk.InputError, match=message):
        setattr(law, key, value)
    assert law == kind()


def test_a_negative_shear_modulus_from_several_constants_is_refused():
    assert L.PolynomialLaw(c10=-0.1, c01=0.3).ellipticity(np.eye(3)) == pytest.approx(0.4)
    with pytest.raises(hk.InputError, match=r"c10 \+ c01"):
        L.PolynomialLaw(c10=0.1, c01=-0.3)
    with pytest.raises(hk.InputError, match="sum of mu"):
        L.Hyperfoam(mu=[1, -2], alpha=[2, 4])
