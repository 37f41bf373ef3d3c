"""Materials with memory as C and as a UMAT, compiled and compared with `step`. The data are synthetic."""

import subprocess
import sys
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import hosts
import hyperkrig as hk
from hyperkrig.cli import main
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.memory.parameters import Memory, Shapes

SOFT = {"depth": 0.45, "m": 0.1, "beta": 0.2}
KINDS = {
    "mullins": ("rubber", [], [], SOFT),
    "maxwell": ("rubber", [0.02, 3.0], [], {}),
    "networks and energy branches": ("rubber", [0.5], [0.1, 20.0], {"q": 1.5, "s": 0.3}),
    "flow": ("rubber", [0.3, 40.0], [], {"q": 0.4, "c": 120.0, "p": 1.8} | SOFT),
    "fibres": ("tissue", [0.7], [2.0], {"q": 3.0} | SOFT),
    "foam": ("foam", [1.0], [0.4], SOFT),
}
"""Each one's equilibrium, the times of its networks and of its energy branches, and its shapes."""
STEPS = [0.0, 0.3, 1e-5, 2.0, 0.05, 500.0, 0.2, np.inf, 1.0, 0.0, 0.7]
AMOUNTS = [0.3, 0.6, 0.7, 1.0, 0.5, 0.55, 0.1, 0.4, 1.3, 0.9, 0.05]
BULK = 30.0
ROUNDING = dict.fromkeys(KINDS, 1e-10) | {"flow": 1e-8}
"""Once a flowing network has relaxed, one rounding error in its state moves `step`'s own S by 3e-10."""


@cache
def equilibrium(name):
    x = np.linspace(0.6, 1.6, 12)
    if name == "tissue":
        symmetry = hk.TransverselyIsotropic([1, 0, 0])
        law, tests = hk.laws.Guccione(fibre=[1, 0, 0]), [("uniaxial", "x"), ("uniaxial", "y")]
        x = np.linspace(1.02, 1.3, 12)
    else:
        symmetry, law = hk.Isotropic(), hk.laws.NeoHooke(mu=1, kappa=1 if name == "foam" else 1e4)
        tests = [("uniaxial", "x"), ("confined" if name == "foam" else "equibiaxial", "xy")]
    data = sum(
        hk.Data.from_curve(mode, x, law.curve(mode, x, **options), **options)
        for mode, axes in tests
        for options in [{"measure": "nominal", "axes": axes}]
    )
    return hk.train(data, symmetry, incompressible=name != "foam")


@cache
def material(kind):
    """Return a model with this memory for certain, whatever training would choose."""
    name, networks, branches, shapes = KINDS[kind]
    own, count = equilibrium(name), len(networks) + len(branches)
    mean = np.append(np.linspace(0.6, 0.2, count), Shapes(**shapes))
    reference, tested = own.data.C[own.energy(own.data.C).argmax()], np.array([0.01, 100.0])
    factor = np.zeros((len(mean), own.posterior.factor.shape[1]))
    memory = Memory(
        *map(np.array, (networks, branches)),
        *(mean, factor, reference, name == "foam", tested * bool(count)),
        maxwell=kind in ("maxwell", "foam"),
    )
    return MemoryModel(**{f.name: getattr(own, f.name) for f in fields(own)}, memory=memory)


@pytest.fixture(scope="module")
def umat(tmp_path_factory):
    def of(kind):
        path, model = tmp_path_factory.mktemp("u") / "m.f", material(kind)
        return hosts.Umat.of(model, path, bulk_modulus=BULK if model.incompressible else None)

    return cache(of)


def history(n=8, plane=False):
    """Yield F and dt of n points that load, unload and turn, with principal axes that move."""
    random = np.random.default_rng(1)
    mean = 0.2 * random.normal(size=(n, 3, 3))
    for amount, dt in zip(AMOUNTS, STEPS, strict=True):
        strain = amount * (mean + 0.06 * random.normal(size=mean.shape))
        strain *= np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]]) if plane else 1
        turn = np.eye(3) if plane else Rotation.random(n, rng=random).as_matrix()
        yield turn @ expm(strain), dt


def stepped(model, C, state, dt, fibres=None, bulk=0.0):
    """Return ψ, S, D and the new state, with κ/4 (J² − 1 − 2 ln J) added outside the memory."""
    psi = model.voigt_step(C, state, dt, fibres=fibres)[0]
    S, D, new = model.step(C, state, dt, fibres=fibres)
    det, inverse = np.linalg.det(C)[:, None, None], np.linalg.inv(C)
    crossed = np.einsum("nik,njl->nijkl", inverse * (det - 1), inverse)
    outer = np.einsum("nij,nkl->nijkl", inverse * det, inverse)
    D = D + bulk * (outer - (crossed + crossed.swapaxes(3, 4)) / 2)
    psi = psi + bulk / 4 * (det - 1 - np.log(det))[:, 0, 0]
    return psi, S + bulk / 2 * (det - 1) * inverse, D, new


def assert_close(found, expected, tolerance):
    gap, size = (np.abs(x).reshape(len(x), -1).max(axis=1) for x in (found - expected, expected))
    assert (gap / np.maximum(size, 0.01)).max() <= tolerance


@pytest.mark.parametrize("kind", KINDS)
def test_c_follows_the_model_along_a_history(kind, tmp_path):
    model = material(kind)
    step, expected = hosts.CWithMemory(model, tmp_path), model.initial_state(8)
    fibres = np.random.default_rng(0).normal(size=(8, 3)) if kind == "fibres" else None
    state = np.zeros((8, step.size))
    assert not hasattr(step.library, "hyperkrig_evaluate"), "It would be silently elastic."
    for F, dt in history():
        C = F.mT @ F
        *response, dissipated, near, refused = step(C, state, dt, fibres)
        *wanted, expected = stepped(model, C, expected, dt, fibres)
        for found, own in zip((*response, state), (*wanted, expected), strict=True):
            assert_close(found, own, ROUNDING[kind])
        assert_close(dissipated, model.dissipated_energy(expected), ROUNDING[kind])
        np.testing.assert_array_equal(near, model.in_domain(C, fibres=fibres))
        assert refused == 0
    assert dissipated.min() > 1e-4


def test_c_rests_at_zero_and_a_refused_point_keeps_its_state(tmp_path):
    step = hosts.CWithMemory(material("flow"), tmp_path, "-O2")
    state, C = np.zeros((3, step.size)), np.tile(np.eye(3), (3, 1, 1))
    S = step(C, state, 1.0)[1]
    assert max(np.abs(S).max(), np.abs(state).max()) < 1e-12
    step(C * [1.5, 1, 0.8], state, 1.0)
    C[1], state[2, 0] = -C[1], np.nan
    for dt, refused in ((1.0, [1, 2]), (-1.0, [0, 1, 2]), (np.nan, [0, 1, 2])):
        before = state.copy()
        psi, *_, count = step(C, state, dt)
        assert (count, np.flatnonzero(np.isnan(psi)).tolist()) == (len(refused), refused)
        np.testing.assert_array_equal(state[refused], before[refused])


@pytest.mark.parametrize("ntens", [6, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_the_umat_follows_the_model_along_a_history(umat, kind, ntens):
    model, props = material(kind), [1.0, 2.0, 0.5] if kind == "fibres" else []
    state, fibres = model.initial_state(8), props or None
    statev = np.zeros((8, 1 + state.shape[1]))
    for F, dt in history(plane=ntens == 4):
        stress, tangent, sse, scd, statev, pnewdt = umat(kind).step(F, statev, dt, props, ntens)
        C = F.mT @ F
        psi, S, D, state = stepped(model, C, state, dt, fibres, BULK * model.incompressible)
        sigma, c = hosts.as_abaqus(F, S, D)
        assert_close(stress, sigma[:, :ntens], ROUNDING[kind])
        assert_close(tangent, c[:, :ntens, :ntens], ROUNDING[kind])
        assert_close(sse, psi, ROUNDING[kind])
        assert_close(scd, model.dissipated_energy(state), ROUNDING[kind])
        assert_close(statev[:, 1:], state, ROUNDING[kind])
        np.testing.assert_array_equal(statev[:, 0], ~model.in_domain(C, fibres=fibres))
        assert (pnewdt > 1).all()


@pytest.mark.parametrize("kind", KINDS)
def test_ddsdde_is_the_jaumann_rate_of_the_kirchhoff_stress(umat, kind):
    statev, h = np.zeros((4, 1 + material(kind).initial_state().size)), 1e-6
    for F, dt in history(4):
        _, tangent, _, _, new, _ = umat(kind).step(F, statev, dt)
        differences = np.empty_like(tangent)
        for b, (i, j) in enumerate(hosts.ABAQUS.T):
            d = np.outer(np.eye(3)[i], np.eye(3)[j])
            moved = [F + s * h * (d + d.T) / 2 @ F for s in (1, -1)]
            up, down = (
                np.linalg.det(x)[:, None] * umat(kind).step(x, statev, dt)[0] for x in moved
            )
            differences[..., b] = (up - down) / (2 * h * np.linalg.det(F)[:, None])
        assert_close(differences, tangent, 1e-6)
        statev = new


def test_an_inverted_element_cuts_the_increment_and_keeps_its_memory(umat):
    F, statev = np.diag([1.3, 0.9, 0.9])[None], np.zeros((1, 24))
    statev = umat("maxwell").step(F, statev, 1.0)[4]
    _, tangent, _, _, kept, pnewdt = umat("maxwell").step(-F, statev, 1.0)
    assert pnewdt == 0.25 and np.linalg.eigvalsh(tangent).min() > 0
    np.testing.assert_array_equal(kept[:, 1:], statev[:, 1:])


def in_a_process(library, statements):
    """Run statements on the UMAT `u` in another process, since it may stop or print."""
    script = f"import numpy as np, hosts; u = hosts.Umat({library!r}); I = np.eye(3); {statements}"
    folder = Path(hosts.__file__).parent
    return subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )


@pytest.mark.slow
def test_the_umat_warns_of_turning_axes_and_stops_without_its_state_variables(umat):
    library = umat("maxwell").library
    header = " ".join(Path(library.removesuffix(".so")).read_text().replace("!", "").split())
    assert all(text in header for text in ("*DEPVAR 24 ", "SECONDS", "*ORIENTATION"))
    step = "u.step([{}], np.zeros((1, {})), 1.0, dfgrd0=I.ravel(), drot=I.ravel()); "
    stretched, sheared = "I * [1.2, 1, 1]", "I + 0.1 * np.eye(3, k=1)"
    done = in_a_process(library, step.format(stretched, 24) + step.format(stretched, 23))
    assert done.returncode == 1 and "needs 24 state variables" in done.stdout
    assert "WARNING" not in done.stdout
    done = in_a_process(library, step.format(sheared, 30) * 2)
    assert done.returncode == 0 and done.stdout.count("*ORIENTATION") == 1


def test_free_form_conforms_to_the_standard(tmp_path):
    hk.export(material("flow"), tmp_path / "m.f90", to="umat", bulk_modulus=BULK)
    assert hosts.compiled(tmp_path / "m.f90", "-std=f2008")


def test_a_uhyper_refuses_memory_and_takes_the_relaxed_material(tmp_path, capsys):
    model, saved, path = material("flow"), tmp_path / "m.npz", tmp_path / "m.f"
    with pytest.raises(hk.InputError, match=r"has memory.*model\.relaxed\(\)"):
        hk.export(model, path, to="uhyper")
    with pytest.raises(hk.InputError, match='or export it to "card"'):
        hk.export(model, path, to="umat")
    model.save(saved)
    command = ["export", str(saved), "--to", "uhyper", "-o", str(path)]
    assert main(command) != 0 and "--relaxed" in capsys.readouterr().err and not path.exists()
    assert main([*command, "--relaxed"]) == 0
    U = hosts.Uhyper(hosts.compiled(path))([[5.25, 5.25, 1]], incompressible=True)[0]
    assert U[0, 0] == pytest.approx(model.energy(np.diag([4, 1, 0.25])), rel=1e-10)
