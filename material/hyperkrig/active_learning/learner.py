"""The loop of active learning: find where the model is uncertain, query the oracle, and train again."""

import io
import json

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.active_learning import acquisition
from hyperkrig.active_learning.oracle import Oracle, pending_states, ranks_of
from hyperkrig.errors import InputError, whole_number
from hyperkrig.experiments.data import Data
from hyperkrig.files.atomic import write_atomically
from hyperkrig.files.write import write_states
from hyperkrig.kernels.checks import checked_C
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, cauchy_green, spectral
from hyperkrig.models.loading import load
from hyperkrig.models.model import Model
from hyperkrig.sampling import sample
from hyperkrig.test_design.checks import checked_results, require_energy
from hyperkrig.training.measurements import relative_error
from hyperkrig.training.train import train_flexibly


class Learner:
    """Active learning of a model, which queries an oracle wherever the model is uncertain.

    It starts from a small design, or from `data`, and from any answers that the oracle's folder
    already holds, and first finishes the calls that an earlier run was stopped in.
    That folder always has the newest model.npz, its data.csv, and learning.png.
    With an oracle that has a communicator, every method is collective.

    Args:
        oracle: The source of stresses.
        symmetry: The material's symmetry, with its axes as they lie for the oracle.
        tolerance: The standard deviation of the stress to reach, over the RMS stress; or that
            of the results which `improve` aims at.
        budget: The most calls of the oracle in all, with failed and earlier ones.
        samples, delta: The first design, unless there are `data`.
        data: Stresses that are known already. The model is elastic, so cycles are cleaned as by `train`.
        incompressible: As for `train`. The oracle is then asked only at constant volume.

    Attributes:
        model: The newest model.
        status: "learning", "converged", "out of budget", "oracle failing" or "at the model's limit".
        history: Pairs of the calls so far and the error estimate then.
    """

    def __init__(
        self,
        oracle: Oracle,
        symmetry: Symmetry,
        *,
        tolerance: float = 1e-3,
        budget: int = 100,
        samples: int = 10,
        delta: float = 0.02,
        data: Data | None = None,
        incompressible: bool = False,
    ) -> None:
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance is {tolerance!r}; it must lie between 0 and 1.")
        if isinstance(data, Data) and np.isfinite(data.frequency).any():
            raise InputError(
                "data has a DMA table, but a Learner learns an elastic material. Leave the table out, or "
                "use train(..., viscoelastic=True)."
            )
        self.oracle, self._symmetry, self._given = oracle, symmetry, data
        self._tolerance, self._budget = tolerance, whole_number("budget", budget, least=3)
        self._incompressible, self._ranks = incompressible, ranks_of(oracle)
        self.status, self._surprised = "learning", False
        self.history: list[tuple[int, float]] = self._ranks.root(self._read_history)
        if data is None:
            n = min(whole_number("samples", samples, least=3), budget)
            self._ask(self._ranks.root(lambda: sample(symmetry, n, delta, design="joint")))
            if len(oracle.data) < 3:
                failure = next(r["failure"] for r in oracle.records if "failure" in r)
                raise InputError(
                    f"The oracle failed at the first states: {failure}. "
                    f"Mend it, and delete the failure files in {oracle.folder} to ask again."
                )
        if len(pending := pending_states(oracle)[: max(budget - len(oracle.records), 0)]):
            oracle.ask(pending)
        self.model: Model = self._train()

    def improve(self, C: ArrayLike, *, aim: ArrayLike | None = None) -> bool:
        """Ask for those of these states that the model is least sure of, and train again.

        Returns whether it asked. If not, `status` says why. A state outside the training data counts
        as unsure whatever its band, and so does the worst one if the last answers were further from
        the model than the tolerance and three standard deviations.

        `aim` is (k, columns), from the current model's `sensitivity`: a row for each result, over its
        size, and the same on all ranks. The tolerance then holds for those results in place of the
        stress, and the states asked are those whose answers narrow them most.
        """
        states = checked_C(C).reshape(-1, 3, 3)
        results = None if aim is None else checked_results("aim", aim, require_energy(self.model))
        calls = len(self.oracle.records)
        estimate, self.status, picks = self._ranks.root(
            lambda: self._acquire(states, results, self._budget - calls)
        )
        self.history.append((calls, estimate))
        self._ranks.root(self._write_history)
        if not len(picks):
            return False
        answers = self._ask(picks)
        # If all those answers were known already, more of them cannot make the model surer.
        if len(self.oracle.records) == calls:
            self.status = "at the model's limit"
            return False
        if len(answers):
            model, root = self.model, self._ranks.root
            error = root(lambda: relative_error(model, answers, self._incompressible))
            if results is not None:  # The estimate says nothing of these stresses.
                estimate = root(lambda: float(acquisition.relative_std(model, answers.C).max()))
            self._surprised = error > max(3 * estimate, self._tolerance)
            self.model = self._train()
        return True

    def explore(self, delta: float | None = None, *, bounds: ArrayLike | None = None) -> Model:
        """Add samples within bounds on F, as for `sample`, until the tolerance or the budget is reached."""
        C = self._ranks.root(
            lambda: sample(self._symmetry, 600, delta, bounds=bounds, design="joint")
        )
        while self.improve(self._admissible(C)):
            pass
        return self.model

    def _admissible(self, C: Array) -> Array:
        """Return the states, scaled to J = 1 if the material is incompressible."""
        return C / np.cbrt(np.linalg.det(C))[:, None, None] if self._incompressible else C

    def _ask(self, C: Array) -> Data:
        """Query the oracle at the states C, with F = √C, and return the answers that it gave."""
        return self.oracle.ask(spectral(np.sqrt, self._admissible(C)))

    def _acquire(self, C: Array, aim: Array | None, left: int) -> tuple[float, str, Array]:
        """Return the error estimate at the states C, the new status, and the states to query.

        `left` is the number of calls that the budget still allows. A batch has at least five states,
        one for each rank, or a third as many as the model has, if that many are needed.
        """
        if np.abs(C - np.eye(3)).max(initial=0) < 1e-7:  # At rest every model is exact.
            return 0.0, "converged", C[:0]
        spread = acquisition.relative_std(self.model, C)
        need = np.where(self.model.in_domain(C), 0.0, 2.0)
        estimate = float(spread.max() if aim is None else np.linalg.norm(aim, axis=1).max())
        if aim is None:
            need = np.maximum(spread / self._tolerance, need)
        if self._surprised:
            need = np.maximum(need, 2 * spread / spread.max())
        goal = self._tolerance * (1.0 if aim is None else acquisition.explained_share(self.model))
        met = need.max() <= 1 and estimate <= goal
        if met or left <= 0:
            return estimate, "converged" if met else "out of budget", C[:0]
        failed = np.reshape([r["F"] for r in self.oracle.records if "failure" in r], (-1, 3, 3))
        model, avoided = self.model, cauchy_green(failed)
        count = min(left, max(5, self._ranks.size, len(model.data) // 3))
        picks = acquisition.by_uncertainty(model, C, need, avoided, count)
        if aim is not None and estimate > goal:
            C = self._admissible(C)
            picks = acquisition.by_result_variance(model, C, aim, goal / 2, picks, avoided, count)
        return estimate, "learning" if len(picks) else "oracle failing", picks

    def _train(self) -> Model:
        """Train and save on the root rank, and return the same model on every rank."""

        def work() -> bytes:
            data = self.oracle.data if self._given is None else self._given + self.oracle.data
            path = self.oracle.folder / "model.npz"
            train_flexibly(data, self._symmetry, self._incompressible).save(path)
            whole = data[~np.isnan(data.S).any(axis=(1, 2))]
            write_states(self.oracle.folder / "data.csv", {"C": whole.C, "S": whole.S})
            return path.read_bytes()

        return load(io.BytesIO(self._ranks.root(work)))

    def _read_history(self) -> list[tuple[int, float]]:
        """Return the history that an earlier run left in the oracle's folder."""
        try:
            pairs = json.loads((self.oracle.folder / "history.json").read_bytes())
            return [(int(calls), float(estimate)) for calls, estimate in pairs]
        except (OSError, ValueError, TypeError):  # It only feeds the plot.
            return []

    def _write_history(self) -> None:
        """Write the history, and its plot once the loop has ended."""
        with write_atomically(self.oracle.folder / "history.json") as file:
            file.write(json.dumps(self.history).encode())
        if self.status != "learning":
            from hyperkrig.report.plots import learning  # Slow to import.

            figure = learning(self.history, self._tolerance, self.status)
            with write_atomically(self.oracle.folder / "learning.png") as file:
                figure.savefig(file, format="png", dpi=130)
