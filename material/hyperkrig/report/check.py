"""The function `check`, and the `Report` that it returns."""

import os
from collections.abc import Sequence
from functools import cached_property

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data, joined
from hyperkrig.files.atomic import write_atomically
from hyperkrig.models.model import Model
from hyperkrig.report import page
from hyperkrig.report.findings import Findings


class Report:
    """How far a model can be trusted. It prints as its verdict, and a notebook shows the whole page."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @cached_property
    def verdict(self) -> list[tuple[bool, str]]:
        """The statements that open the report, each after whether it is good news."""
        return [(bool(good), text) for good, text in self._findings.verdict()]

    @property
    def warnings(self) -> list[str]:
        """The statements of the verdict that are bad news."""
        return [text for good, text in self.verdict if not good]

    @property
    def ok(self) -> bool:
        """Whether the verdict has no warning."""
        return not self.warnings

    @property
    def notes(self) -> list[str]:
        """What cleaning did to the curves."""
        return list(self._findings.notes)

    @property
    def errors(self) -> dict[str, dict[str, float]]:
        """The relative errors by the role of the data, such as "training" or "held out", and by name."""
        found: dict[str, dict[str, float]] = {}
        for score in self._findings.scores:
            found.setdefault(score.role, {})[score.name] = score.error
        return found

    @property
    def moduli(self) -> dict[str, float]:
        """The engineering constants at rest, such as "Young's modulus", in the material's axes.

        For a model with memory they are those of the relaxed, virgin material.
        """
        return {name: float(value) for name, value in self._findings.moduli().items()}

    def save(self, path: str | os.PathLike[str], title: str = "Material report") -> None:
        """Write the report as one HTML file that needs nothing else."""
        text = page.render(self._findings, title)
        with write_atomically(path) as file:
            file.write(text.encode(errors="replace"))

    def __repr__(self) -> str:
        verdict = (f"{'ok     ' if good else 'WARNING'}  {text}" for good, text in self.verdict)
        return "\n".join([*(f"note     {note}" for note in self.notes), *verdict])

    def _repr_html_(self) -> str:
        return page.fragment(self._findings)


def check(model: Model, held_out: Data | Sequence[Data] | None = None) -> Report:
    """Say how far a model can be trusted, as `hyperkrig check` does.

    Args:
        model: A model from `train` or `load`.
        held_out: Data to score it on, which are converted and cleaned as its own were. Without any
            that are new, it is trained again without each of its tests in turn, and scored on those.
            A model with memory is scored along each history, and on the moduli of DMA tables.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"model is a {type(model).__name__}; pass a model from hyperkrig.train or hyperkrig.load. "
            "For a closed-form law, see hyperkrig.stability_limits."
        )
    parts = held_out if isinstance(held_out, list | tuple) else [held_out]
    others = [part for part in parts if isinstance(part, Data)]
    if wrong := [part for part in parts if part is not None and not isinstance(part, Data)]:
        raise InputError(
            f"held_out has a {type(wrong[0]).__name__}; pass a hyperkrig.Data, such as "
            "hyperkrig.read gives for a file."
        )
    return Report(Findings.of(model, joined(others) if any(map(len, others)) else None))
