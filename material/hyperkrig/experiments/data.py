"""Measured or computed stresses, with the deformations they belong to."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig import display
from hyperkrig.errors import InputError
from hyperkrig.experiments import modes, units
from hyperkrig.kernels.checks import checked_C
from hyperkrig.mechanics.measures import measure_of, stress_operator
from hyperkrig.mechanics.tensors import (
    Array,
    Indices,
    Labels,
    Mask,
    as_floats,
    as_tensors,
    cauchy_green,
    from_voigt,
    refuse,
    spectral,
)

DMA_AMPLITUDE = 1e-4
"""The strain at which `Data` stores a modulus. It is well within any material's linear range."""


class Data:
    """Deformations with their stresses. `a + b` joins data, and `data[rows]` selects from it.

    Give one of `C`, `E` and `F`, and one of `S`, `P` and `cauchy`, each (..., 3, 3). `P` and
    `cauchy` need `F`. `measured` marks the stress components that are known, (3, 3) or one mask
    for each row; the others are ignored and may be NaN. `name` labels the rows in reports, and
    `weight` says how much they count in training. `time` gives each row's, in seconds, for a history.

    Attributes:
        C: (n, 3, 3).
        F: (n, 3, 3). It is the stretch tensor √C where F was not given.
        stress: (n, 3, 3), as given, with NaN for unmeasured components. It is fitted in this
            measure, since that is where its noise is.
        measure: (n,), "S", "P" or "cauchy".
        name: (n,), the label of each row.
        mode: (n,), the test that a row of a lab curve comes from, and "" for other rows.
        time: (n,), in seconds, or NaN where it is not known.
        stress_std: (n, 3, 3), the standard deviation that was stated for each stress, or NaN.
        weight: (n,), how much each row counts. The variances of its errors are divided by it.
        specimen: (n,), a label that tests of one specimen share, or "".
        frequency: (n,), in Hz, for a row of a DMA table, and NaN for other rows. Such a row is a test to the
            strain `DMA_AMPLITUDE`, whose `stress` is the storage modulus times that strain.
        loss: (n,), its loss modulus times that strain, or NaN.
        segment: (n,), a number that the rows of one curve or table share. Joining keeps them apart.
        unit: The unit of the stress, or "" if no file gave one. Joining converts to the first unit.
    """

    __slots__ = ("__dict__", "unit")  # So `vars` holds the arrays of the rows, and only those.

    C: Array
    F: Array
    stress: Array
    measure: Labels
    name: Labels
    mode: Labels
    time: Array
    stress_std: Array
    weight: Array
    specimen: Labels
    frequency: Array
    loss: Array
    segment: Indices
    unit: str

    def __init__(
        self,
        *,
        C: ArrayLike | None = None,
        E: ArrayLike | None = None,
        F: ArrayLike | None = None,
        S: ArrayLike | None = None,
        P: ArrayLike | None = None,
        cauchy: ArrayLike | None = None,
        measured: ArrayLike | None = None,
        name: str = "data",
        weight: ArrayLike = 1.0,
        time: ArrayLike | None = None,
    ) -> None:
        kind, deformation = _only(C=C, E=E, F=F)
        measure, stress = _only(S=S, P=P, cauchy=cauchy)
        if measure != "S" and kind != "F":
            raise InputError(f"{measure} depends on the rotation, so it needs F and not {kind}.")
        if deformation.shape != stress.shape:
            raise InputError(
                f"{kind} has shape {deformation.shape} and {measure} has {stress.shape}; "
                "each deformation needs one stress."
            )
        known = _mask(measured, stress.shape)
        refuse(
            measure,
            (known & ~np.isfinite(stress)).any(axis=(-2, -1)),
            "contains NaN or infinity. Remove the row, or mark what is unknown with `measured`.",
        )
        if kind == "F":
            refuse("F", ~np.isfinite(deformation).all(axis=(-2, -1)), "contains NaN or infinity.")
            refuse("F", np.linalg.det(deformation) <= 0, "is inverted or flat: det F must be > 0.")
            self.F, self.C = deformation.copy(), checked_C(cauchy_green(deformation))
        else:
            C = deformation if kind == "C" else np.eye(3) + 2 * deformation
            given = checked_C(C, "C" if kind == "C" else "(I + 2 E)")
            self.C = (given + given.mT) / 2
            self.F = spectral(np.sqrt, self.C)
        self.C, self.F = self.C.reshape(-1, 3, 3), self.F.reshape(-1, 3, 3)
        self.stress = np.where(known, stress, np.nan).reshape(-1, 3, 3)
        self.measure = np.full(len(self), measure)
        self.name = np.full(len(self), str(name))
        self.mode = np.full(len(self), "")
        self.unit = ""
        vars(self).update(unannotated(len(self)))
        self.weight *= checked_weight(weight)
        if time is not None:
            times = as_floats("time", time)
            if times.shape != deformation.shape[:-2]:
                raise InputError(
                    f"time has shape {times.shape}; it needs {deformation.shape[:-2]}."
                )
            refuse("time", ~np.isfinite(times), "is NaN or infinite.")
            self.time = times.flatten()

    @classmethod
    def from_curve(
        cls,
        mode: str,
        stretch: ArrayLike | None = None,
        stress: ArrayLike | None = None,
        *,
        measure: str,
        strain: ArrayLike | None = None,
        axes: str | None = None,
        lateral: ArrayLike | None = None,
        prestretch: ArrayLike | None = None,
        name: str | None = None,
        time: ArrayLike | None = None,
        stress_std: ArrayLike | None = None,
        weight: float = 1.0,
        specimen: str = "",
    ) -> Data:
        """Return the data of a lab test. Faces that the test does not hold are traction-free.

        Args:
            mode: "uniaxial", "equibiaxial", "biaxial", "pure_shear", "simple_shear", "confined" or
                "volumetric". "tension" and "compression" are uniaxial tests whose strain and stress
                may have either sign. They are stored with compression negative.
            stretch: The stretch, (n,), or (n, 2) for "biaxial". For "simple_shear", the amount.
            stress: The stress in the direction of loading, (n,). The modes that hold a second
                direction take (n, 2) for both, with NaN where one was not measured.
            measure: "nominal" (force over initial area) or "true".
            strain: The engineering strain, instead of the stretch.
            axes: The directions of the test, such as "y" or "yz"; by default x, then y. The simple
                shear "xy" moves the faces normal to x along y.
            lateral: The measured lateral stretch, (n,), or (n, 2) for both of a uniaxial
                test's. It gives the volume, so the curve can train a compressible material.
            prestretch: For "simple_shear", the stretch across the sheared faces, or three along
                the test's axes.
            name: A label for reports.
            time: The time of each row in seconds, (n,). It shows rates and holds.
            stress_std: The standard deviation of each stress, with its shape, as over specimens.
            weight: How much this test counts beside others. With 0.25 its errors may be twice as large.
            specimen: A label for the specimen. Tests that share one have no scatter between them.
        """
        test = modes.HomogeneousTest.of(mode, axes)
        F = test.deformation(stretch, strain)
        test.prestretch(F, prestretch, isochoric=True)
        if lateral is not None:
            test = test.with_lateral(F, lateral)
        elif np.ndim(prestretch):  # type: ignore[arg-type]
            test = replace(test, measured=(test.second, test.third))
        if stress is None:
            raise InputError("A curve needs its stress.")
        tensor = test.place(as_floats("stress", stress), len(F))
        if test.sign:
            axial = np.s_[:, test.first, test.first]
            tensor[axial] = modes.signed_stress(tensor[axial], F[axial])
        given = {measure_of(measure): tensor}
        name = name or test.label
        data = cls(F=F, measured=~np.isnan(tensor), name=name, weight=weight, time=time, **given)
        data.mode, data.specimen = np.full(len(data), test.code), np.full(len(data), str(specimen))
        if stress_std is not None:
            stated = as_floats("stress_std", stress_std)
            if stated.shape != np.shape(stress):
                raise InputError(f"stress_std has shape {stated.shape}; it needs that of stress.")
            refuse("stress_std", (stated < 0) | np.isinf(stated), "is negative or infinite.")
            for (i, j), column in zip(test.components, stated.reshape(len(F), -1).T, strict=False):
                data.stress_std[:, i, j] = column
        return data

    @classmethod
    def from_moduli(
        cls,
        mode: str,
        frequency: ArrayLike,
        storage: ArrayLike,
        loss: ArrayLike,
        *,
        axes: str | None = None,
        name: str | None = None,
        weight: float = 1.0,
    ) -> Data:
        """Return the data of a dynamic mechanical analysis (DMA) at small strain.

        Args:
            mode: "simple_shear" for the shear moduli G′ and G″, or "uniaxial" for Young's E′ and E″.
            frequency: In Hz, (n,).
            storage, loss: The moduli, (n,), in the unit of the other tests' stress.
            axes, name, weight: As for `from_curve`.
        """
        given = {"frequency": frequency, "storage": storage, "loss": loss}
        f, real, imaginary = columns = [np.atleast_1d(as_floats(*item)) for item in given.items()]
        for key, column in zip(given, columns, strict=True):
            if column.shape != (f.size,):
                raise InputError(f"{key} has shape {column.shape}; it needs ({f.size},).")
            valid = (column >= 0 if key == "loss" else column > 0) & np.isfinite(column)
            refuse(key, ~valid, "must be a positive number.")
        test = modes.HomogeneousTest.of(mode, axes)
        if test.mode not in ("simple_shear", "uniaxial"):
            raise InputError(f'mode is {mode!r}; moduli come from "simple_shear" or "uniaxial".')
        strain, name = np.full(len(f), DMA_AMPLITUDE), name or f"DMA, {test.label}"
        data = cls.from_curve(
            mode,
            None,
            real * strain,
            strain=strain,
            measure="nominal",
            axes=axes,
            name=name,
            weight=weight,
        )
        data.frequency, data.loss = f.copy(), imaginary * strain
        return data

    @property
    def S(self) -> Array:
        """The stress as S, (n, 3, 3). It is NaN where the measured components do not give it."""
        S = np.where(np.isnan(self.stress), self.stress.mT, self.stress)
        other = self.measure != "S"
        S = (S + S.mT) / 2
        inverse = np.linalg.pinv(stress_operator(self.F[other], self.measure[other]))
        S[other] = from_voigt((inverse @ self.stress[other].reshape(-1, 9, 1))[..., 0])
        return S

    def __len__(self) -> int:
        return len(self.C)

    def __getitem__(self, rows: int | slice | Indices | Mask) -> Self:
        index = np.atleast_1d(np.arange(len(self))[rows])
        arrays = {key: value[index] for key, value in vars(self).items()}
        return data_from_arrays(type(self), arrays, self.unit)

    def __add__(self, other: Data) -> Data:
        return joined([self, other]) if isinstance(other, Data) else NotImplemented

    def __radd__(self, other: int) -> Data:
        """Let `sum`, which starts from 0, join a list of data."""
        return self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        if not len(self):
            return "<Data: no rows>"
        unit = f", stress in {self.unit}" if self.unit else ""
        names = display.listed(self.name)
        return f"<Data: {len(self)} rows from {names}; stretches {stretch_range(self)}{unit}>"

    def _repr_html_(self) -> str:
        def row(name: str) -> tuple[object, ...]:
            own = self[self.name == name]
            codes = dict.fromkeys(own.mode)
            tests = (modes.HomogeneousTest.from_code(c).label if c else "tensors" for c in codes)
            largest = np.abs(np.nan_to_num(own.stress)).max()
            stress = f"{largest:.4g} {self.unit} ({display.listed(own.measure)})"
            return name, display.listed(tests), len(own), stretch_range(own), stress

        header = "Data", "Test", "Rows", "Principal stretches", "Largest stress"
        return display.table(header, map(row, dict.fromkeys(self.name)))


def stretch_range(data: Data) -> str:
    """Return the least and the largest principal stretch of the data, as text."""
    stretches = np.sqrt(np.linalg.eigvalsh(data.C))
    return f"{stretches.min():.3g} to {stretches.max():.3g}"


def unannotated(rows: int) -> dict[str, np.ndarray]:
    """Return the optional arrays of `Data`, for rows about which nothing more was said."""
    return {
        "time": np.full(rows, np.nan),
        "stress_std": np.full((rows, 3, 3), np.nan),
        "weight": np.ones(rows),
        "specimen": np.full(rows, ""),
        "frequency": np.full(rows, np.nan),
        "loss": np.full(rows, np.nan),
        "segment": np.zeros(rows, dtype=np.intp),
    }


def checked_weight(weight: ArrayLike) -> float:
    """Return a user's weight of a test, which must be a number from 0.0001 to 10,000."""
    if (value := as_floats("weight", weight)).ndim or not 1e-4 <= value <= 1e4:
        raise InputError(
            f"weight is {weight!r}; it must be a number from 0.0001 to 10000. The default is 1."
        )
    return float(value)


def data_from_arrays[D: Data](kind: type[D], fields: Mapping[str, np.ndarray], unit: str = "") -> D:
    """Build a `Data`, or a subclass, from its arrays by attribute name, without checking or copying."""
    data = kind.__new__(kind)
    vars(data).update(fields)
    data.unit = unit
    return data


def joined(parts: Sequence[Data]) -> Data:
    """Concatenate data, converting the stresses to the first unit that any part has."""
    named = {part.unit: part.name[0] for part in reversed(parts) if part.unit and len(part)}
    first = next((part for part in parts if part.unit and len(part)), parts[0])
    unitless = [part for part in parts if len(part) and not part.unit]
    if unitless and len(named) > 1:
        raise InputError(
            f"{unitless[0].name[0]} gives no unit of stress, and the others are in different units: "
            f"{', '.join(named)}. Add its unit to its stress column's name, in the file or in "
            "`columns`, as in nominal_stress[MPa]. For arrays, set the `unit` of their Data."
        )
    parts = [in_unit(part, first.unit, str(first.name[0]) if len(first) else "") for part in parts]
    rows = {key: np.concatenate([vars(p)[key] for p in parts]) for key in vars(parts[0])}
    firsts = np.cumsum([0, *(part.segment.max(initial=-1) + 1 for part in parts[:-1])])
    rows["segment"] += np.repeat(firsts, list(map(len, parts)))
    return data_from_arrays(type(parts[0]), rows, first.unit)


def in_unit(data: Data, unit: str, owner: str) -> Data:
    """Return the data with the stress in `unit`, and warn if that converts or assumes anything.

    `owner` names the data or model that has this unit, for the warning.
    """
    if unit in ("", data.unit) or not len(data):
        return data
    name = data.name[0]
    factor = units.conversion(data.unit, name, unit, owner) if data.unit else 1.0
    done = f"converted its stress from {data.unit} to" if data.unit else "it gives no unit, so took"
    warnings.warn(f"{name}: {done} {unit}, as in {owner}.", stacklevel=4)
    converted = {key: factor * vars(data)[key] for key in ("stress", "stress_std", "loss")}
    return data_from_arrays(type(data), vars(data) | converted, unit)


def _only(**choices: ArrayLike | None) -> tuple[str, Array]:
    """Return the name and tensors of the one argument that is not None."""
    given = {name: value for name, value in choices.items() if value is not None}
    if len(given) != 1:
        raise InputError(f"Data needs exactly one of {', '.join(choices)}; it got {len(given)}.")
    [(name, value)] = given.items()
    return name, as_tensors(name, value)


def _mask(measured: ArrayLike | None, shape: tuple[int, ...]) -> Mask:
    """Broadcast the user's mask of measured components to `shape`. By default all are measured."""
    try:
        mask = np.asarray(True if measured is None else measured, dtype=bool)
        return np.broadcast_to(mask, shape)
    except ValueError:
        raise InputError(f"measured must have the shape (3, 3) or {shape}.") from None
