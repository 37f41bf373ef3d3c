"""Running exported files: compiled through ctypes, in FElupe, and in CalculiX."""

import ctypes
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import hyperkrig as hk

ABAQUS = np.array([[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
"""The row and the column of each of Abaqus's components."""
_PACKAGES = {"gfortran": "gfortran", "ccx": "calculix-ccx", "cc": "gcc"}
_UMAT = """stress statev ddsdde sse spd scd rpl ddsddt drplde drpldt stran dstran time dtime temp dtemp
predef dpred cmname ndi nshr ntens nstatv props nprops coords drot pnewdt celent dfgrd0 dfgrd1 noel npt
layer kspt jstep kinc"""
_UHYPER = """bi1 bi2 aj u ui1 ui2 ui3 temp noel cmname incmpflag numstatev statev numfieldv fieldv
fieldvinc numprops props"""


def tool(name):
    """Return a program's name. If it is missing, skip the test, or fail if HYPERKRIG_ALL_HOSTS is set."""
    if not shutil.which(name):
        leave = pytest.fail if os.environ.get("HYPERKRIG_ALL_HOSTS") else pytest.skip
        leave(f"{name} is not installed (Debian: {_PACKAGES[name]}), so this export was not run.")
    return name


def compiled(path, *flags):
    """Compile a source file with warnings as errors, and return the shared library's path."""
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic"] if path.suffix == ".c" else []
    compiler, library = tool("cc" if strict else "gfortran"), f"{path}.so"
    command = [compiler, *strict, *flags, "-Werror", "-shared", "-fPIC", path, "-o", library, "-lm"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:3000]
    return library


def pointer(array):
    return None if array is None else ctypes.c_void_p(array.ctypes.data)


class C:
    """A material exported as C, compiled and loaded."""

    def __init__(self, material, folder, *flags, **options):
        hk.export(material, folder / "material.c", to="c", **options)
        self.function = ctypes.CDLL(compiled(folder / "material.c", *flags)).hyperkrig_evaluate
        self.function.restype = ctypes.c_size_t

    def __call__(self, C, fibres=None):
        """Return ψ, S, D, the flags for being near the data, and the count of refused points."""
        n, C = len(C), np.ascontiguousarray(C, dtype=float)
        out = np.empty(n), np.empty((n, 3, 3)), np.empty((n, 3, 3, 3, 3)), np.empty(n, np.intc)
        return *out, self.function(ctypes.c_size_t(n), *map(pointer, (C, fibres, *out)))


class CWithMemory:
    """A material with memory exported as C, compiled and loaded."""

    def __init__(self, material, folder, *flags, **options):
        hk.export(material, folder / "material.c", to="c", **options)
        self.library = ctypes.CDLL(compiled(folder / "material.c", *flags))
        self.library.hyperkrig_step.restype = ctypes.c_size_t
        self.size = ctypes.c_size_t.in_dll(self.library, "hyperkrig_state_size").value

    def __call__(self, C, state, dt, fibres=None):
        """Update `state` in place. Return ψ, S, D, the dissipation, the flags and the refused count."""
        n, C = len(C), np.ascontiguousarray(C, dtype=float)
        response = np.empty(n), np.empty((n, 3, 3)), np.empty((n, 3, 3, 3, 3))
        rest = np.empty(n), np.empty(n, np.intc)
        first = ctypes.c_size_t(n), pointer(C), pointer(fibres), ctypes.c_double(dt)
        arrays = map(pointer, (state, *response, state, *rest))
        return *response, *rest, self.library.hyperkrig_step(*first, *arrays)


class Routine:
    """A compiled Fortran routine, with a buffer in `room` for each of its arguments."""

    def __init__(self, library, name, arguments):
        self.library, self._function = library, getattr(ctypes.CDLL(library), f"{name}_")
        self.room = {
            key: np.zeros(600, np.intc if key[0] in "ijklmn" else float)
            for key in arguments.split()
        }
        self._pointers = [*map(pointer, self.room.values()), ctypes.c_size_t(80)]

    def call(self, **given):
        for key, value in given.items():
            self.room[key][: np.size(value)] = value
        self._function(*self._pointers)
        return self.room


class Umat(Routine):
    def __init__(self, library):
        super().__init__(library, "umat", _UMAT)

    @classmethod
    def of(cls, material, path, **options):
        hk.export(material, path, to="umat", **options)
        return cls(compiled(path))

    def __call__(self, F, props=(), ntens=6, ndi=3, nstatv=1):
        """Return STRESS, DDSDDE, SSE, STATEV(1) and PNEWDT, for each F of a batch."""
        self.room["props"][: len(props)] = props
        sizes = {"ndi": ndi, "nshr": ntens - ndi, "ntens": ntens, "nstatv": nstatv}
        for key, value in (sizes | {"nprops": len(props)}).items():
            self.room[key][0] = value
        rows = []
        for one in F:
            out = self.call(dfgrd1=one.T.ravel(), pnewdt=1e36, statev=-1)
            tangent = out["ddsdde"][: ntens**2].reshape(ntens, ntens).T.copy()
            scalars = (out[key][0] for key in ("sse", "statev", "pnewdt"))
            rows.append((out["stress"][:ntens].copy(), tangent, *scalars))
        return [np.array(column) for column in zip(*rows, strict=True)]

    def step(self, F, statev, dt, props=(), ntens=6, **given):
        """Return STRESS, DDSDDE, SSE, SCD, the new STATEV and PNEWDT, for each F with its STATEV."""
        sizes = {"ndi": 3, "nshr": ntens - 3, "ntens": ntens, "nprops": len(props)}
        given, rows = sizes | {"props": props, "dtime": dt, "pnewdt": 1e36} | given, []
        for one, old in zip(F, statev, strict=True):
            out = self.call(dfgrd1=one.T.ravel(), statev=old, nstatv=len(old), **given)
            tangent = out["ddsdde"][: ntens**2].reshape(ntens, ntens).T
            energies, new = (out["sse"][0], out["scd"][0]), out["statev"][: len(old)]
            row = out["stress"][:ntens], tangent, *energies, new, out["pnewdt"][0]
            rows.append([np.copy(x) for x in row])
        return [np.array(column) for column in zip(*rows, strict=True)]


class Uhyper(Routine):
    def __init__(self, library):
        super().__init__(library, "uhyper", _UHYPER)

    def __call__(self, x, incompressible=False):
        """Return U, UI1, UI2, UI3 and STATEV(1), for each row of Ī1, Ī2 and J."""
        rows, sizes = [], {"u": 2, "ui1": 3, "ui2": 6, "ui3": 6, "statev": 1}
        for bi1, bi2, aj in x:
            out = self.call(bi1=bi1, bi2=bi2, aj=aj, incmpflag=incompressible, numstatev=1)
            rows.append([out[key][:size].copy() for key, size in sizes.items()])
        return [np.array(column) for column in zip(*rows, strict=True)]


def jaumann(sigma):
    """Return what the Jaumann rate adds to the spatial tangent, (n, 3, 3, 3, 3)."""
    half = np.einsum("ik,njl->nijkl", np.eye(3), sigma)
    half = half + half.swapaxes(1, 2)
    return (half + half.swapaxes(3, 4)) / 2


def as_abaqus(F, S, D):
    """Return the STRESS and DDSDDE that a UMAT should give for this S and D."""
    J, (i, j) = np.linalg.det(F)[:, None, None], ABAQUS
    sigma = F @ S @ F.mT / J
    c = np.einsum("niI,njJ,nkK,nlL,nIJKL->nijkl", F / J, F, F, F, D, optimize=True) + jaumann(sigma)
    return sigma[:, i, j], c[:, i, j][:, :, i, j]


def cook_in_felupe(umat, n, steps, tolerance):
    """Solve Cook's membrane with a UMAT, on n × n plane-strain quadrilaterals.

    Return the displacement at (48, 52), and the Newton iterations of each step.
    """
    import felupe

    def response(x):
        F = x[0].reshape(3, 3, -1).transpose(2, 0, 1)
        stress, tangent = umat(F, ntens=4)[:2]
        index = np.array([[0, 3, 4], [3, 1, 4], [4, 4, 2]])
        sigma = np.pad(stress, [(0, 0), (0, 1)])[:, index]
        c = np.pad(tangent, [(0, 0), (0, 1), (0, 1)])[:, index][..., index] - jaumann(sigma)
        c += np.einsum("ik,njl->nijkl", np.eye(3), sigma)
        inverse, J = np.linalg.inv(F), np.linalg.det(F)
        P = np.einsum("n,nij,nJj->iJn", J, sigma, inverse)
        A = np.einsum("n,nijkl,nJj,nLl->iJkLn", J, c, inverse, inverse, optimize=True)
        return P.reshape(x[0].shape), A.reshape(3, 3, *x[0].shape)

    mesh = felupe.Rectangle(n=n + 1)
    s, t = mesh.points.T.copy()
    mesh.points[:] = np.c_[48 * s, 44 * s + t * (44 - 28 * s)]
    field = felupe.FieldContainer([felupe.FieldPlaneStrain(felupe.RegionQuad(mesh), dim=2)])
    material = felupe.Material(lambda x: [response(x)[0], None], lambda x: [response(x)[1]])
    solid, edge = felupe.SolidBody(material, field), np.flatnonzero(s == 1)
    held = felupe.dof.partition(field, {"left": felupe.Boundary(field[0], fx=0)})
    forces = np.outer(np.where(t[edge] % 1, 1, 0.5), [0, 0.0625 * 16 / n])
    iterations = []
    for factor in np.arange(1, steps + 1) / steps:
        load = felupe.PointLoad(field, edge, factor * forces)
        result = felupe.newtonraphson(
            items=[solid, load],
            dof0=held[0],
            dof1=held[1],
            ext0=np.zeros(len(held[0])),
            tol=tolerance,
            verbose=0,
        )
        iterations.append(result.iterations)
    return field[0].values[(s == 1) & np.isclose(t, 0.5)][0], iterations


_CUBE = """\
*NODE, NSET=ALL
1,0,0,0
2,1,0,0
3,1,1,0
4,0,1,0
5,0,0,1
6,1,0,1
7,1,1,1
8,0,1,1
*ELEMENT, TYPE=C3D8, ELSET=CUBE
1,1,2,3,4,5,6,7,8
*NSET, NSET=X0
1,4,5,8
*NSET, NSET=Y0
1,2,5,6
*NSET, NSET=Z0
1,2,3,4
*NSET, NSET=X1
2,3,6,7
*NSET, NSET=Y1
3,4,7,8
*NSET, NSET=Z1
5,6,7,8
*MATERIAL, NAME=LEARNED
*INCLUDE, INPUT={card}
*SOLID SECTION, ELSET=CUBE, MATERIAL=LEARNED
*STEP, NLGEOM, INC=2000
*CONTROLS, PARAMETERS=FIELD
1e-6,1e-4
*STATIC
0.005,1,1e-5,0.04
*BOUNDARY
X0,1,1
Y0,2,2
Z0,3,3
{moves}
*NODE PRINT, NSET=X1, TOTALS=ONLY
RF
*END STEP
"""
_MOVES = {"uniaxial": (1,), "equibiaxial": (1, 1), "pure_shear": (1, 0)}
"""The relative displacements along x and y, for the modes that leave one element any unknowns."""


def calculix(card, mode, stretch):
    """Stretch a unit cube of this card in CalculiX, and return each increment's stretch and force."""
    moves = (
        f"{'XYZ'[i]}1,{i + 1},{i + 1},{m * (stretch - 1):.9f}" for i, m in enumerate(_MOVES[mode])
    )
    (card.parent / "cube.inp").write_text(_CUBE.format(card=card.name, moves="\n".join(moves)))
    done = subprocess.run(
        [tool("ccx"), "cube"], cwd=card.parent, capture_output=True, text=True, timeout=60
    )
    complaints = re.findall(r"\*(?:ERROR|WARNING).*\n.*", done.stdout)
    assert not complaints and not done.returncode, (complaints, done.stdout[-500:], done.stderr)
    results = (card.parent / "cube.dat").read_text()
    time, force = np.array(re.findall(r"and time\s+(\S+)\s+(\S+)", results), dtype=float).T
    assert time[-1] == 1
    return 1 + time * (stretch - 1), force


def misfits(text):
    """Return each mode's name, stretch and misfit from a card's text, those within the data first."""
    rows = re.findall(r"^\W+([a-z ]+?) +([\d.]+) +([\d.]+) % +[\d.]+ %$", text, re.MULTILINE)
    return [(name, float(stretch), float(share) / 100) for name, stretch, share in rows]


def against_calculix(material, card, rows=slice(None)):
    """Yield the name, stretch and printed misfit of lines of a card's table, and the misfit in CalculiX."""
    for name, stretch, printed in misfits(card.read_text())[rows]:
        mode = re.sub(" (tension|compression)", "", name).replace(" ", "_")
        if mode in _MOVES:
            x, force = calculix(card, mode, stretch)
            found = np.abs(force / material.curve(mode, x, measure="nominal") - 1).max()
            yield name, stretch, printed, found
