"""A case given in Python: its values as TOML would have them, and the materials in it."""

import json
import os
from collections.abc import Callable, Mapping

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together

ARRAYS_OF_TABLES = ("material", "fix", "traction", "pressure", "body_force", "obstacle", "probe")
_SHEAR = np.array([[1.0, 0.3, -0.5], [0.2, -0.7, 0.4], [0.6, 0.1, 0.2]])
_STATES = np.array([F.T @ F for F in (np.eye(3) + s * _SHEAR for s in (-0.15, 0.05, 0.2))])
"""Values of C with no symmetry, at which two materials are told apart."""


def plain(value: object) -> object:
    """Return a copy made of dictionaries, lists, texts and Python's numbers, without keys that are None.

    Anything else, such as a material, is kept as it is.
    """
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def plain_tables(case: Mapping[str, object]) -> dict[str, object]:
    """Return `plain` of a whole case. A single table stands for an array of one."""
    tables = {str(key): plain(item) for key, item in case.items() if item is not None}
    return {
        key: [item] if key in ARRAYS_OF_TABLES and isinstance(item, dict) else item
        for key, item in tables.items()
    }


def response(material: hk.Material) -> Array:
    """Return a material's stresses at a few fixed states, and along a history, which identify it."""
    stresses = [material.voigt(_STATES)[1]]
    if material.has_memory:
        state = material.initial_state(len(_STATES))
        for k, dt in enumerate([0.0, 0.0, *material.relaxation_times]):
            _, S, _, state = material.voigt_step(np.roll(_STATES, k, axis=0), state, dt)
            stresses.append(S)
    return np.nan_to_num(stresses).ravel()


def as_text(value: object, describe: Callable[[hk.Material], str] = repr) -> str:
    """Return plain values as JSON, with each material in them as `describe` gives it."""
    return json.dumps(
        value,
        sort_keys=True,
        default=lambda item: describe(item) if isinstance(item, hk.Material) else str(item),
    )


def require_same_on_all_ranks(tables: dict[str, object], comm: MPI.Comm) -> None:
    """Refuse tables that differ between the ranks, which would solve a mixture of them. Collective."""
    if comm.size == 1:
        return
    stresses: dict[str, list[Array]] = {key: [] for key in tables}

    def text(key: str) -> str:
        def describe(material: hk.Material) -> str:
            stresses[key].append(response(material))
            return "a material"

        return as_text(tables[key], describe)

    with together(comm):
        texts = {key: text(key) for key in tables}
    first_texts, first_stresses = comm.bcast((texts, stresses))
    with together(comm):
        for key in sorted(texts.keys() | first_texts.keys()):
            if texts.get(key) != first_texts.get(key) or not all(
                own.shape == first.shape and np.abs(own - first).max() <= 1e-8 * np.abs(first).max()
                for own, first in zip(stresses[key], first_stresses[key], strict=True)
            ):
                raise hk.InputError(
                    f"The case's {key!r} differs between ranks 0 and {comm.rank}. Give every rank the "
                    "same case, or pass comm=MPI.COMM_SELF to solve one on each."
                )
