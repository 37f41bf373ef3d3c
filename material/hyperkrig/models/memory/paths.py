"""Histories of deformation: a test's rows with substeps between them, from a virgin specimen at rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array, Indices, Mask, as_floats, cauchy_green, refuse
from hyperkrig.models.material import Material

RELAXED = 1e30
"""A time step in which every branch relaxes."""
_GROWTH = 1.4
"""The most by which a substep's time may exceed the last one's, so that a hold starts with short ones."""


@dataclass(frozen=True)
class LoadPath:
    """The states that one or more specimens go through, each reached by one time step."""

    F: Array
    """(n, 3, 3)."""
    dt: Array
    """(n,): the time since the state before."""
    starts: Mask
    """(n,): whether the state before is that of a new specimen, at rest."""
    rows: Indices
    """The number of the state at each of the tests' rows."""

    @classmethod
    def through(
        cls, test: HomogeneousTest | None, F: Array, time: Array | None, strain_step: float
    ) -> "LoadPath":
        """Join the rows F by substeps of at most `strain_step`, with F linear in time between rows.

        Without `time`, every state is relaxed. `test` is None for rows that are no lab test.
        """
        ends = np.concatenate([np.eye(3)[None], F])
        moves = np.abs(np.linalg.solve(ends[1:] + ends[:-1], 2 * np.diff(ends, axis=0))).max(
            axis=(1, 2)
        )
        strain_step = min(strain_step, max(np.abs(F - np.eye(3)).max(), 1e-12) * 2 * strain_step)
        counts = np.maximum(np.ceil(moves / strain_step - 1e-9), 1).astype(int)
        if time is None:
            cuts = [np.arange(1, count + 1) / count for count in counts]
        else:
            spans = np.append(_lead_in(F, time), np.diff(time))
            cuts = _graded(counts, spans)
        row = np.repeat(np.arange(len(F)), list(map(len, cuts)))
        share = np.concatenate(cuts)
        between = ends[row] + share[:, None, None] * (ends[row + 1] - ends[row])
        # Straight lines do not keep the volume, so the stretches that the test leaves open restore it.
        volumes = np.linalg.det(ends)
        volume = volumes[row] + share * (volumes[row + 1] - volumes[row])
        axes = [0, 1, 2] if test is None else test.free
        if axes:
            between[:, :, axes] *= ((volume / np.linalg.det(between)) ** (1 / len(axes)))[
                :, None, None
            ]
        rows = np.flatnonzero(np.diff(row, append=len(F)))
        between[rows] = F
        steps = np.concatenate([np.diff(cut, prepend=0) for cut in cuts])
        dt = np.full(len(row), RELAXED) if time is None else steps * spans[row]
        return cls(between, dt, np.arange(len(row)) == 0, rows)

    @classmethod
    def joined(cls, paths: Sequence["LoadPath"]) -> "LoadPath":
        """Return the paths of several specimens as one."""
        firsts = np.cumsum([0, *(len(path.dt) for path in paths)])
        rows = np.concatenate([path.rows + k for path, k in zip(paths, firsts, strict=False)])
        F, dt, starts = (
            np.concatenate([getattr(p, k) for p in paths]) for k in ("F", "dt", "starts")
        )
        return cls(F, dt, starts, rows)

    def traction_free(
        self, material: Material, test: HomogeneousTest, measure: str, isochoric: bool
    ) -> tuple["LoadPath", Array, Mask]:
        """Solve one specimen's lateral stretches step by step.

        Return the new path; the `lateral_stretches.observation_operator` at its rows; and whether each
        state was found. One that was not keeps the lateral stretches of the state before.
        """
        F, found = self.F.copy(), np.ones(len(self.dt), dtype=bool)
        states, correction = material.initial_state(len(F) + 1), np.eye(3)

        def respond(i: int | Indices, C: Array) -> tuple[Array, Array, Array]:
            return material.voigt_step(C, states[np.atleast_1d(i)], self.dt[i])[:3]

        for i in range(len(F)):
            guess = (self.F[i] @ correction)[None]
            F[i : i + 1], found[i : i + 1] = lateral_stretches.solve(
                test, guess, partial(respond, i), isochoric
            )
            correction = np.linalg.solve(self.F[i], F[i])
            states[i + 1] = material.voigt_step(cauchy_green(F[i]), states[i], self.dt[i])[3]
        at_rows = F[self.rows], measure, partial(respond, self.rows), isochoric
        return replace(self, F=F), lateral_stretches.observation_operator(test, *at_rows), found


def checked_time(time: ArrayLike | None, rows: int) -> Array | None:
    """Return a user's times of a curve's rows, or raise an InputError."""
    if time is None:
        return None
    t = np.atleast_1d(as_floats("time", time))
    if t.shape != (rows,):
        raise InputError(f"time has shape {t.shape}; it needs ({rows},), one for each row.")
    refuse("time", ~np.isfinite(t), "is NaN or infinite.")
    refuse(
        "time",
        np.diff(t, prepend=t[:1]) < 0,
        "is earlier than the row before. Time must not run back.",
    )
    return t


def _lead_in(F: Array, time: Array) -> float:
    """Return the time that a specimen took from rest to its first row.

    It moved at the rate of its first rows, but started no earlier than time zero, if that came before.
    A curve that starts with a hold at time zero was strained at once.
    """
    strain = np.abs(F[0] - np.eye(3)).max()
    onward = np.abs(F - F[0]).max(axis=(1, 2))
    moved = int(np.argmax(onward > 0.2 * strain))
    # Rows that stay put for most of that time are a hold, and show no rate.
    steady = moved and onward[moved // 2] >= 0.1 * onward[moved] * (moved > 1)
    by_rate = strain / onward[moved] * (time[moved] - time[0]) if steady else np.inf
    span = min(by_rate, time[0] if time[0] > 0 else np.inf)
    return float(span) if np.isfinite(span) else 0.0


def _graded(counts: Indices, spans: Array) -> list[Array]:
    """Return where each span is cut, as shares of it: evenly into its count, and finer after short steps."""
    cuts, last = [], np.inf
    for count, span in zip(counts.tolist(), spans.tolist(), strict=True):
        even, first = span / count, max(last * _GROWTH, 1e-4 * span / count)
        if first >= even:
            cuts.append(np.arange(1, count + 1) / count)
        else:
            growing = first * _GROWTH ** np.arange(np.log(even / first) / np.log(_GROWTH))
            steps = np.cumsum(np.append(growing, np.full(count, even)))
            steps = steps[: np.searchsorted(steps, span) + 1]
            cuts.append(steps / steps[-1])
        last = span * (1 - (cuts[-1][-2] if len(cuts[-1]) > 1 else 0))
    return cuts
