"""The oracle of active learning: an expensive source of stresses, with every result cached on disk."""

import hashlib
import json
import os
import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.active_learning.calls import call_function, call_program
from hyperkrig.active_learning.ranks import Communicator, Ranks
from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.data import Data
from hyperkrig.files.atomic import write_atomically
from hyperkrig.mechanics.measures import MEASURES
from hyperkrig.mechanics.tensors import Array, as_tensors


class OracleCall(TypedDict):
    """The record of one call, as its JSON file holds it. It has either a stress or a failure."""

    label: str
    measure: str
    F: list[list[float]]
    stress: NotRequired[list[list[float]]]
    failure: NotRequired[str]
    seconds: NotRequired[float]


class Oracle:
    """A function or program from F to stress, whose answers are cached in a folder.

    Each answer goes to disk as it arrives, and no state is computed twice. A call that fails or
    times out is recorded and skipped.

    Args:
        source: A function from one F (3, 3) to its stress (3, 3); or a program as a list of
            arguments, in which "{input}" and "{output}" stand for two text files of 3 × 3 numbers.
        folder: Where the answers are kept.
        measure: What the source returns: "P", "S" or "cauchy".
        timeout: The seconds that one call may take.
        comm: An mpi4py communicator to spread the calls over. Every method is then collective.
        cwd: The program's working folder.
        label: Says which material this is. A folder refuses answers under another label.

    Attributes:
        records: One for each call so far, with its "F" and its "stress" or its "failure".
    """

    def __init__(
        self,
        source: Callable[[Array], ArrayLike] | Sequence[str],
        folder: str | os.PathLike[str],
        *,
        measure: str = "P",
        timeout: float | None = None,
        comm: Communicator | None = None,
        cwd: str | os.PathLike[str] | None = None,
        label: str = "",
    ) -> None:
        self.folder, self._timeout, self._ranks = Path(folder), timeout, Ranks(comm)
        self._measure, self._label = one_of("measure", measure, MEASURES), label
        self._cwd = None if cwd is None else Path(cwd)
        if timeout is not None and not 0 < timeout < 1e8:
            raise InputError(f"timeout is {timeout!r}; it must be a positive number of seconds.")
        self._source = source if callable(source) else self._checked_command(source)
        self.records: list[OracleCall] = self._ranks.root(self._load_records)

    def ask(self, F: ArrayLike) -> Data:
        """Return the data at these F, (..., 3, 3), computing any that are new. Failed states are left out."""
        states = as_tensors("F", F).reshape(-1, 3, 3)
        wanted = {_key(f): f for f in Data(F=states, S=0 * states).F}
        known = {_key(record["F"]) for record in self.records}
        new = [f for key, f in wanted.items() if key not in known]
        local = new[self._ranks.rank :: self._ranks.size]
        shares = self._ranks.each(lambda: [self._call(f) for f in local])
        self.records += [record for share in shares for record in share]
        return self._data([record for record in self.records if _key(record["F"]) in wanted])

    @property
    def data(self) -> Data:
        """Every answer so far, in an order that does not depend on when or where it was computed."""
        return self._data(sorted(self.records, key=lambda record: _key(record["F"])))

    def _data(self, records: list[OracleCall]) -> Data:
        """Return the successful calls among these as `Data`."""
        answers = [record for record in records if "stress" in record]
        F = np.reshape([answer["F"] for answer in answers], (-1, 3, 3))
        stress = np.reshape([answer["stress"] for answer in answers], (-1, 3, 3))
        return Data(F=F, name="oracle", **{self._measure: stress})

    def _checked_command(self, source: Sequence[str]) -> list[str]:
        """Check that the program exists, and append "{input}" and "{output}" if its arguments lack them."""
        if not isinstance(source, list | tuple) or not source:
            raise InputError(
                'An oracle is a function, or a list of arguments such as ["./rve", "{input}", "{output}"].'
            )
        command = list(map(str, source))
        program = command[0]
        if os.sep in program:
            program = str((self._cwd or Path()).absolute() / program)
        if not self._ranks.root(lambda: shutil.which(program)):
            raise InputError(
                f"The oracle's program {command[0]!r} is not found, or is not executable."
            )
        missing = (slot for slot in ("{input}", "{output}") if all(slot not in w for w in command))
        return [*command, *missing]

    def _call(self, F: Array) -> OracleCall:
        """Call the source at one F, and save and return the record, whether or not the call succeeds."""
        record: OracleCall = {"label": self._label, "measure": self._measure, "F": F.tolist()}
        start = time.perf_counter()
        try:
            if callable(self._source):
                answer = call_function(self._source, F.copy(), self._timeout)
            else:
                answer = call_program(self._source, F, self._timeout, self._cwd, self.folder)
            stress = as_tensors("The answer", answer).reshape(3, 3)
            if not np.isfinite(stress).all():
                raise ValueError("the answer contains NaN or infinity")
            record["stress"] = stress.tolist()
        except Exception as error:  # Whatever the user's source raises.
            record["failure"] = f"{type(error).__name__}: {error}"
        record["seconds"] = round(time.perf_counter() - start, 3)
        outcome = "answer" if "stress" in record else "failure"
        with write_atomically(self.folder / f"{outcome}-{_key(F)}.json") as file:
            file.write(json.dumps(record).encode())
        return record

    def _load_records(self) -> list[OracleCall]:
        """Create the folder if need be, and return its records. Damaged or foreign ones are refused."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.folder}: cannot make this folder. {error.strerror}.") from None
        records = []
        paths = [*self.folder.glob("answer-*.json"), *self.folder.glob("failure-*.json")]
        for path in sorted(paths):
            try:
                record = json.loads(path.read_bytes())
                tensors = [record["F"], record["F" if "failure" in record else "stress"]]
                np.reshape(tensors, (2, 3, 3))  # Raises if either has another size.
                same = (record["label"], record["measure"]) == (self._label, self._measure)
            except (OSError, ValueError, KeyError, TypeError):
                raise InputError(
                    f"{path}: this record is damaged. Delete it to ask again."
                ) from None
            if not same:
                raise InputError(
                    f"{self.folder} holds the answers of another oracle. Move it away, or use another."
                )
            records.append(record)
        return records


def ranks_of(oracle: Oracle) -> Ranks:
    """Return the ranks that share the oracle's calls."""
    return oracle._ranks  # noqa: SLF001


def _key(F: ArrayLike) -> str:
    """Return a hash of F rounded to 12 decimals, for its file's name. Adding 0.0 turns −0.0 into 0.0."""
    return hashlib.sha256((np.asarray(F).round(12) + 0.0).astype("<f8").tobytes()).hexdigest()[:20]
