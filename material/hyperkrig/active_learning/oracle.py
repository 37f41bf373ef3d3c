"""The oracle of active learning: an expensive source of stresses, with every result cached on disk."""

import hashlib
import json
import os
import shutil
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.active_learning.calls import Killed, call_function, call_program, can_time_functions
from hyperkrig.active_learning.ranks import Communicator, Ranks
from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.data import Data
from hyperkrig.files.atomic import write_atomically
from hyperkrig.mechanics.measures import MEASURES
from hyperkrig.mechanics.tensors import Array, as_tensors
from hyperkrig.models.material import Material

_PATIENCE, _PATIENCE_IF_KILLED = 0.2, 2.0
"""The seconds to wait for `stop` after a failure. A batch system may signal the program before its caller."""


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
    times out is recorded and skipped. One that is stopped, or whose program is killed from outside,
    is made again by the next run. The source must be elastic: it is asked one F at a time, in any order.

    Args:
        source: A function from one F (3, 3) to its stress (3, 3); or a program as a list of
            arguments, in which "{input}" and "{output}" stand for two text files of 3 × 3 numbers.
        folder: Where the answers are kept.
        measure: What the source returns: "P", "S" or "cauchy".
        timeout: The seconds that one call may take. For a function, it needs the main thread.
        comm: An mpi4py communicator to spread the calls over. Every method is then collective.
        cwd: The program's working folder.
        label: Says which material this is. A folder refuses answers under another label.
        stop: Returns whether this process has been told to stop, as by a signal. Once it does, no call
            starts, a running program is ended, and `ask` raises `InterruptedError` on every rank.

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
        stop: Callable[[], bool] | None = None,
    ) -> None:
        self.folder, self._timeout, self._ranks = Path(folder), timeout, Ranks(comm)
        self._measure, self._label = one_of("measure", measure, MEASURES), label
        self._cwd, self._stop = None if cwd is None else Path(cwd), stop
        if timeout is not None and not 0 < timeout < 1e8:
            raise InputError(f"timeout is {timeout!r}; it must be a positive number of seconds.")
        owner = getattr(source, "__self__", source)
        if isinstance(owner, Material) and owner.has_memory:
            raise InputError(
                "The oracle's source is a material with memory, but an oracle gives one stress for each "
                "F, in any order. For the relaxed, virgin material, take it from model.relaxed()."
            )
        self._source = source if callable(source) else self._checked_command(source)
        self.records: list[OracleCall] = self._ranks.root(self._load_records)

    def ask(self, F: ArrayLike) -> Data:
        """Return the data at these F, (..., 3, 3), computing any that are new. Failed states are left out."""
        states = as_tensors("F", F).reshape(-1, 3, 3)
        wanted = {_key(f): f for f in Data(F=states, S=0 * states).F}
        known = {_key(record["F"]) for record in self.records}
        new = [f for key, f in wanted.items() if key not in known]
        local = new[self._ranks.rank :: self._ranks.size]
        shares = self._ranks.each(lambda: self._call_each(local))
        self.records += [record for share in shares for record in share]
        if sum(map(len, shares)) < len(new):
            raise InterruptedError("The oracle was told to stop. Its answers so far are kept.")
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

    def _call_each(self, states: list[Array]) -> list[OracleCall]:
        """Call the source at each state until told to stop, and return the records of the finished calls."""
        if states and self._timeout and callable(self._source) and not can_time_functions():
            warnings.warn(
                "A function's timeout can be enforced only on the main thread, so it is ignored. Use "
                "the oracle from that thread, or make its source a program.",
                RuntimeWarning,
                stacklevel=2,
            )
        records = []
        for F in states:
            if self._stops_within(0) or not (record := self._call(F)):
                break
            records.append(record)
        return records

    def _call(self, F: Array) -> OracleCall | None:
        """Call the source at one F, and save and return the record. Return None if told to stop meanwhile.

        Even an answer is then dropped, since a program that shared the signal may have written its last
        iterate. Until the call has an outcome that lasts, a file marks it as pending.
        """
        record: OracleCall = {"label": self._label, "measure": self._measure, "F": F.tolist()}
        pending = self._save("pending", record)
        start, patience, killed = time.perf_counter(), 0.0, False
        try:
            record["stress"] = self._stress(F).tolist()
        except Exception as error:  # Whatever the user's source raises.
            record["failure"], killed = (
                f"{type(error).__name__}: {error}",
                isinstance(error, Killed),
            )
            patience = _PATIENCE_IF_KILLED if killed else _PATIENCE
        record["seconds"] = round(time.perf_counter() - start, 3)
        if self._stops_within(patience):
            return None
        if not killed:
            self._save("answer" if "stress" in record else "failure", record)
            pending.unlink(missing_ok=True)
        return record

    def _stress(self, F: Array) -> Array:
        """Return the source's answer at F, or raise if it gives none that can be used."""
        if callable(self._source):
            answer = call_function(self._source, F.copy(), self._timeout)
        else:
            stop = partial(self._stops_within, 0)
            answer = call_program(self._source, F, self._timeout, self._cwd, self.folder, stop)
        stress = as_tensors("The answer", answer).reshape(3, 3)
        if not np.isfinite(stress).all():
            raise ValueError("the answer contains NaN or infinity")
        return stress

    def _stops_within(self, seconds: float) -> bool:
        """Return whether this process is told to stop, now or within so many seconds."""
        if self._stop is None:
            return False
        deadline = time.monotonic() + seconds
        while not self._stop() and time.monotonic() < deadline:
            time.sleep(0.01)
        return self._stop()

    def _save(self, kind: str, record: OracleCall) -> Path:
        path = self.folder / f"{kind}-{_key(record['F'])}.json"
        with write_atomically(path) as file:
            file.write(json.dumps(record).encode())
        return path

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


def pending_states(oracle: Oracle) -> Array:
    """Return the F of the calls that were begun and have no record, (n, 3, 3). Collective."""

    def read() -> Array:
        known, states = {_key(record["F"]) for record in oracle.records}, []
        for path in sorted(oracle.folder.glob("pending-*.json")):
            with suppress(OSError, ValueError, KeyError, TypeError):  # Only a reminder is lost.
                states.append(np.array(json.loads(path.read_bytes())["F"], float).reshape(3, 3))
        return np.reshape([F for F in states if _key(F) not in known], (-1, 3, 3))

    return ranks_of(oracle).root(read)


def _key(F: ArrayLike) -> str:
    """Return a hash of F rounded to 12 decimals, for its file's name. Adding 0.0 turns −0.0 into 0.0."""
    return hashlib.sha256((np.asarray(F).round(12) + 0.0).astype("<f8").tobytes()).hexdigest()[:20]
