"""Exported C and Fortran, compiled and compared with the material that they came from."""

import re
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hosts
import hyperkrig as hk
import rubbers
from hyperkrig.cli import main
from jobs import ROOT, run
from reference import FIBRE, I, random_F

RELEASED = ROOT / "tests/data/models"
LAWS = {
    "neo_hooke": hk.laws.NeoHooke(),
    "guccione": hk.laws.Guccione(fibre=FIBRE),
    "holzapfel": hk.laws.HolzapfelGasserOgden(axes=[[1, 2, 2], [2, 1, -2]], dispersion=0.1),
}
FILES = ["curves-1", "fibre-1", "families-2", "cubic-1"]
NAMES = ["ogden", "rubber", *FILES, *LAWS]
LARGE = [pytest.param(name, marks=pytest.mark.slow) for name in ["exponential_fibre"]]
HOSTILE = "a*/b/*c??/\n*STEP\r\x0c\x00 µ²é 试 \u2028" + "x" * 300 + "*\\\n/ ???/\\"


@pytest.fixture(scope="module")
def material(trained):
    @cache
    def named(name):
        if name == "rubber":
            data = rubbers.curve("Tube", "uniaxial") + rubbers.curve("Tube", "equibiaxial")
            return hk.train(data, hk.Isotropic(), incompressible=True)
        if name in FILES:
            return hk.load(RELEASED / f"{name}.npz")
        return LAWS.get(name) or trained(name)

    return named


@pytest.fixture(scope="module")
def umat(material, tmp_path_factory):
    return cache(lambda name: hosts.Umat.of(material(name), tmp_path_factory.mktemp("u") / "m.f"))


def states(model):
    """Return deformation gradients at rest, at and around the data, and far from them."""
    F = [I[None], *(random_F(60, delta) for delta in (0.02, 0.175, 0.3))]
    if isinstance(model, hk.Model):
        data = model.data.F[np.arange(150) % len(model.data)]
        F += [data, data @ random_F(150, 0.04), random_F(60, 0.3) @ np.diag([2.5, 0.7, 0.6])]
        F.append(random_F(20, 0.1) @ np.diag([9, 0.4, 0.3]))
    F = np.concatenate(F)
    return F[np.linalg.det(F) > 0.2]


def directions(model, n):
    """Return n fibres or pairs of axes, not of unit length and a few degrees from perpendicular."""
    if not model.symmetry.fibre_shape:
        return None
    axes = 3 * np.linalg.qr(np.random.default_rng(0).normal(size=(n, 3, 3)))[0] + 0.05
    return axes[:, 0].copy() if model.symmetry.fibre_shape == (3,) else axes[:, :2].copy()


def assert_close(found, expected, tolerance=1e-10):
    """Compare relative to each point's size, or to the lower quartile of sizes if that is larger."""
    gap, size = (np.abs(x).reshape(len(x), -1).max(axis=1) for x in (found - expected, expected))
    assert (gap / np.maximum(size, np.quantile(size, 0.25))).max() <= tolerance


def inside(model, C, fibres=None):
    return model.in_domain(C, fibres=fibres) if isinstance(model, hk.Model) else np.ones(len(C))


@pytest.mark.parametrize("name", NAMES + LARGE)
def test_c_is_the_material(material, name, tmp_path):
    model = material(name)
    evaluate, F = hosts.C(model, tmp_path), states(model)
    C = F.mT @ F
    for fibres in (None, directions(model, len(C))):
        psi, S, D, near, refused = evaluate(C, fibres)
        assert refused == 0
        assert_close(psi, model.energy(C, fibres=fibres))
        for found, expected in zip((S, D), model.stress_and_tangent(C, fibres=fibres), strict=True):
            assert_close(found, expected)
        np.testing.assert_array_equal(near, inside(model, C, fibres))
        assert name in LAWS or 0 < near.sum() < len(C)


def test_c_refuses_what_is_no_state(material, tmp_path):
    evaluate = hosts.C(material("holzapfel"), tmp_path, "-O2")
    C = np.array([I, I, I, -I, np.diag([1, -1, -1]), I + np.eye(3, k=1), I * np.nan, I + np.inf])
    fibres = np.tile(I[:2], (len(C), 1, 1))
    fibres[1, 0], fibres[2, 1] = 0, (1, 1, 0)
    psi, S, D, near, refused = evaluate(C, fibres)
    assert (refused, near.tolist()) == (7, [1] + [0] * 7)
    assert all(np.isfinite(x[0]).all() and np.isnan(x[1:]).all() for x in (psi, S, D))


@pytest.mark.parametrize("name", [name for name in NAMES if name != "rubber"] + LARGE)
def test_the_umat_is_the_material(material, umat, name):
    model = material(name)
    F = states(model)
    C, turned = F.mT @ F, directions(model, 1)
    for fibres in (None,) if turned is None else (None, turned[0]):
        stress, tangent, sse, flag, pnewdt = umat(name)(F, () if fibres is None else fibres.ravel())
        expected = hosts.as_abaqus(F, *model.stress_and_tangent(C, fibres=fibres))
        assert_close(stress, expected[0])
        assert_close(tangent, expected[1])
        assert_close(sse, model.energy(C, fibres=fibres))
        np.testing.assert_array_equal(1 - flag, inside(model, C, fibres))
        assert (pnewdt == 1e36).all()


@pytest.mark.parametrize("name", ["ogden", "fibre-1", "families-2"])
@pytest.mark.parametrize("ntens", [6, 4])
def test_the_umats_tangent_is_a_perturbation_of_the_kirchhoff_stress(material, umat, name, ntens):
    F, fibres, h = random_F(1, 0.2)[0], directions(material(name), 1), 1e-6
    if ntens == 4:
        F[2, :2] = F[:2, 2] = 0
    props = () if fibres is None else fibres.ravel()
    rates = np.array([np.outer(I[i], I[j]) + np.outer(I[j], I[i]) for i, j in hosts.ABAQUS.T]) / 2
    ahead, behind = (
        umat(name)(G, props, ntens)[0] * np.linalg.det(G)[:, None]
        for G in (F + step * rates[:ntens] @ F for step in (h, -h))
    )
    expected = (ahead - behind).T / (2 * h * np.linalg.det(F))
    assert_close(umat(name)(F[None], props, ntens)[1], expected[None], 1e-7)


@pytest.mark.parametrize("name", ["ogden", "fibre-1", "holzapfel"])
def test_the_umat_is_objective(umat, name):
    F, Q = random_F(20), Rotation.random(20, rng=0).as_matrix()
    full = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
    cauchy, rotated = (umat(name)(G)[0][:, full] for G in (F, Q @ F))
    assert_close(rotated, Q @ cauchy @ Q.mT)


def test_the_umat_asks_for_a_smaller_step_on_an_inverted_cell(umat):
    F = np.array([np.diag([1, 1, -1]), np.diag([1, 1, 0]), I * np.nan, I * 1e200])
    stress, tangent, _, flag, pnewdt = umat("ogden")(F)
    assert (pnewdt < 1).all() and (flag == 1).all()
    assert np.isfinite(stress).all() and (np.linalg.eigvalsh(tangent) > 0).all()
    assert umat("ogden")(I[None], nstatv=0)[3] == -1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("ntens=3, ndi=2", "not for plane stress"),
        ("props=[30.0]", "as 3 constants"),
        ("props=[0, 0, 0]", "zero direction"),
    ],
)
def test_the_umat_stops_a_job_that_it_cannot_serve(umat, options, message):
    call = f"hosts.Umat({umat('guccione').library!r})(numpy.eye(3)[None], {options})"
    assert message in run(sys.executable, "-c", f"import hosts, numpy; {call}", status=1)[0]


def test_a_bulk_modulus_completes_an_incompressible_model_in_free_form(material, tmp_path):
    model, volumetric = material("rubber"), hk.laws.NeoHooke(mu=0, kappa=300)
    F = states(model)
    S, D = map(np.add, model.stress_and_tangent(F.mT @ F), volumetric.stress_and_tangent(F.mT @ F))
    found = hosts.Umat.of(model, tmp_path / "m.f90", bulk_modulus=300)(F)
    for own, expected in zip(found, hosts.as_abaqus(F, S, D), strict=False):
        assert_close(own, expected)


@pytest.mark.parametrize("name", ["ogden", "gent", "rubber", "curves-1", "neo_hooke"])
def test_the_uhyper_is_the_material(material, name, tmp_path):
    model = material(name)
    hk.export(model, tmp_path / "m.for", to="uhyper")
    uhyper = hosts.Uhyper(hosts.compiled(tmp_path / "m.for", "-ffixed-line-length-132"))
    F = states(model)
    if model.incompressible:
        F = F / np.cbrt(np.linalg.det(F))[:, None, None]
    C = F.mT @ F

    def invariants(C):
        J, first = np.sqrt(np.linalg.det(C)), np.trace(C, axis1=-2, axis2=-1)
        second = (first**2 - np.trace(C @ C, axis1=-2, axis2=-1)) / 2
        return np.stack([first * J ** (-2 / 3), second * J ** (-4 / 3), J], axis=-1)

    def gradients(C):
        """Return the derivatives of those invariants by E."""
        (a, b, J), inverse = invariants(C).T[..., None, None], np.linalg.inv(C)
        r = J ** (-2 / 3)
        first, second = r * I - a / 3 * inverse, r * (a * I - r * C) - 2 / 3 * b * inverse
        return np.stack([2 * first, 2 * second, J * inverse], axis=1)

    x = invariants(C)
    U, UI1, UI2, UI3, flag = uhyper(x, model.incompressible)
    S, D = model.stress_and_tangent(C)
    assert_close(U[:, 0], model.energy(C))
    assert_close(U[:, 1], model.energy(C) - model.energy(x[:, 2, None, None] ** (2 / 3) * I))
    assert_close(np.einsum("na,naij->nij", UI1, gradients(C)), S)
    np.testing.assert_array_equal(1 - flag[:, 0], inside(model, C))

    dE = np.array([[1, 0.3, -0.5], [0.3, -0.7, 0.2], [-0.5, 0.2, 0.4]])
    dx, dG = (f(C + 2e-30j * dE).imag * 1e30 for f in (invariants, gradients))
    slopes = np.einsum("nab,nb->na", UI2[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]], dx)
    dS = np.einsum("na,naij->nij", slopes, gradients(C)) + np.einsum("na,naij->nij", UI1, dG)
    assert_close(dS, np.einsum("nijkl,kl->nij", D, dE))

    if model.incompressible:
        assert not UI3.any()
        call = f"import hosts; hosts.Uhyper({uhyper.library!r})([(3, 3, 1)])"
        assert "TYPE=INCOMPRESSIBLE" in run(sys.executable, "-c", call, status=1)[0]
    else:
        some, h = slice(61, 121), np.array([0, 0, 1e-6])
        difference = (uhyper(x[some] + h)[2] - uhyper(x[some] - h)[2]) / 2e-6
        expected = difference[:, [0, 1, 3, 4, 5, 2]]
        # Relative to UI2, since a split energy with a quadratic in J has no third derivatives.
        assert_close(np.c_[UI3[some], UI2[some]], np.c_[expected, UI2[some]], 1e-6)


@pytest.mark.parametrize(
    ("to", "name", "start"),
    [("c", "m.c", r"/\*$| \*( |$)"), ("umat", "m.f", "!"), ("uhyper", "m.f90", "!")],
)
def test_users_text_stays_a_comment(material, to, name, start, tmp_path):
    model = material("curves-1")
    data = model.data[:]
    data.name, data.unit = np.array([HOSTILE[:100], HOSTILE] * (len(data) // 2)), HOSTILE[:30]
    hk.export(replace(model, data=data), tmp_path / name, to=to)
    hk.export(model, tmp_path / f"plain{name}", to=to)
    hostile, plain = ((tmp_path / x).read_text("ascii") for x in (name, f"plain{name}"))
    head, body = hostile.split("\n\n", 1)
    assert body == plain.split("\n\n", 1)[1]
    assert "Units" in head and "Range of validity" in head and "<U+8BD5>" in head
    for line in head.removesuffix("\n */").split("\n"):
        assert re.match(start, line) and len(line) <= 72 and line.isprintable()
        assert not re.search(r"\*/|/\*|\?\?|\\", line[2:])
    hosts.compiled(tmp_path / name, *["-cpp"] * (to != "c"))


def test_refusals_name_what_would_do(material, tmp_path):
    rubber, fibres = material("rubber"), material("families-2")
    unfinished = replace(fibres, settings=replace(fibres.settings, bulk_modulus=None))
    for model, options, message in [
        (rubber, {"to": "umat"}, 'bulk-modulus.*"uhyper" or "card"'),
        (unfinished, {"to": "umat"}, 'bulk-modulus.*"c"'),
        (unfinished, {"to": "card"}, '"umat" with a bulk modulus'),
        (fibres, {"to": "uhyper"}, 'orthotropic.*"umat"'),
        (hk.load(RELEASED / "coefficients-1.npz"), {"to": "c"}, 'no energy.*"energy"'),
        (hk.laws.Ogden(), {"to": "umat"}, '"card"'),
        (fibres, {"to": "umat", "bulk_modulus": 1}, "already"),
        (rubber, {"to": "umat", "bulk_modulus": np.nan}, "positive and finite"),
        (rubber, {"to": "vumat"}, "Did you mean 'umat'"),
        ("rubber.npz", {"to": "c"}, "hyperkrig.load"),
    ]:
        with pytest.raises(hk.InputError, match=message):
            hk.export(model, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_the_command_needs_no_compiler_and_spares_its_input(material, tmp_path, capsys):
    material("curves-1").save(model := tmp_path / "model.npz")
    script = "import sys, hyperkrig.cli; hyperkrig.cli.main(); assert 'dolfinx' not in sys.modules"
    arguments = ["export", str(model), "--to", "umat", "-o"]
    command = ["env", "PATH=", sys.executable, "-c", script, *arguments, tmp_path / "m.f"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Range of validity" in done.stdout
    assert "*USER MATERIAL, CONSTANTS=0" in (tmp_path / "m.f").read_text()
    assert main([*arguments, str(model)]) == 2
    assert "also an input" in capsys.readouterr().err
