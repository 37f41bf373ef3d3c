"""The export "card" for a model with memory: a built-in law with Abaqus's Prony series and Mullins effect."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.exporting.built_in.fitting import stable_reach
from hyperkrig.exporting.built_in.hereditary import BuiltInMemory
from hyperkrig.exporting.built_in.histories import Target, in_tests
from hyperkrig.exporting.built_in.memory_fitting import MemoryFitting
from hyperkrig.exporting.built_in.modes import Mode, modes_of
from hyperkrig.exporting.card import POOR, data_lines, nearly_incompressible
from hyperkrig.exporting.comments import comment
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.model import is_isochoric
from hyperkrig.training.memory.observations import HistoryObservations, tests_of

_NAME = 32
"""The width of the names in a table."""
_NOT_RUN = (
    "This card was never run in Abaqus. The misfits are from hyperkrig's own evaluation of the laws "
    "that Abaqus's manual describes, so try one element first. CalculiX does not read *VISCOELASTIC "
    "or *MULLINS EFFECT: it warns, and runs without them. For it, export model.relaxed(), or give "
    "--relaxed."
)
_TWO_READINGS = (
    'Abaqus\'s manual says only that the Mullins effect "is applied to the long-term modulus". The '
    'fit lets the Prony series relax the softened stress. The column "other" is the misfit if the '
    "series acts on the virgin stress. Compare one element with a test to see which holds."
)


def source(
    model: MemoryModel, opening: Sequence[str], name: str, bulk_modulus: float | None
) -> tuple[str, list[str]]:
    """Return the text of the file called `name`, and those of its paragraphs that describe the fit.

    `opening` holds the paragraphs that come first, and `bulk_modulus` is one that the export adds.
    """
    modes, isochoric, notes = modes_of(model.relaxed()), is_isochoric(model), []
    bulk_modulus = (bulk_modulus or model.settings.bulk_modulus) if isochoric else None
    if modes and isochoric and not bulk_modulus:
        bulk_modulus = _stiff_enough(model, modes)
        notes.append(
            f"The model is incompressible. The card has the bulk modulus {bulk_modulus:.3g}, which "
            "does not relax. Use hybrid elements."
        )
    observed = HistoryObservations.of(tests_of(model.data), model, isochoric)
    targets, card = [Target.of_data(observed)], None
    with np.errstate(all="ignore"):
        if modes:
            targets.append(Target.of_cycles(model, modes))
            targets += [Target.of_moduli(model)] if model.viscoelastic else []
            card = MemoryFitting(model, targets, bulk_modulus).best(modes)
        if card is None:
            raise InputError(
                "No stable built-in law follows this material. See `hyperkrig check`, or export it "
                'as it is, to "umat".'
            )
        misfits = _misfits(card, model, observed, targets)
    if model.mullins and model.viscoelastic and not isochoric:
        notes.append(
            "*HYPERFOAM was not tried: in Abaqus/Standard it takes *VISCOELASTIC or *MULLINS EFFECT, "
            "but not both."
        )
    parts = [f"a {len(card.times)}-term Prony series"] * bool(len(card.times))
    parts += ["the Mullins effect"] * model.mullins
    findings = [
        f"The best stable built-in law is {card.law.family.keyword}, with "
        f"{' and '.join(parts) or 'no memory'}. It is a fit to the training histories. The long-term, "
        f"virgin law is stable by Drucker's condition up to a stretch of {stable_reach(model.data.C):.3g}.",
        *misfits,
        *notes,
        _NOT_RUN,
    ]
    head = comment([*opening, "", *findings, "", *_usage(card, name)], "** ")
    return "\n".join([head, *_keywords(card), ""]), findings


def _stiff_enough(model: MemoryModel, modes: Sequence[Mode]) -> float:
    """Return a bulk modulus that keeps the volume even at the fastest of the tested rates."""
    fastest = 1 / model.tested_times[0] if model.viscoelastic else 0.0
    relaxed, fast = model.moduli([0.0, fastest])[0]
    return float(f"{nearly_incompressible(modes) * fast / relaxed:.1e}")


def _keywords(card: BuiltInMemory) -> list[str]:
    """Return the keywords with their data lines."""
    law, viscous = card.law, len(card.times) > 0
    lines = [law.family.keyword + ", MODULI=LONG TERM" * viscous]
    lines += data_lines(law.family.constants(law.moduli, law.shape).values())
    if viscous:
        lines += ["*VISCOELASTIC, TIME=PRONY", *(data_lines(row)[0] for row in card.prony)]
    if card.mullins:
        lines += ["*MULLINS EFFECT", *data_lines([1 / card.mullins[0], *card.mullins[1:]])]
    return lines


def _usage(card: BuiltInMemory, name: str) -> list[str]:
    """Return the paragraphs that tell how to use the file."""
    law = card.law
    lines = [
        "For Abaqus, in steps with NLGEOM:",
        "",
        "  *MATERIAL, NAME=LEARNED",
        f"  *INCLUDE, INPUT={name}",
        "",
        f"The law's constants are {', '.join(law.family.constants(law.moduli, law.shape))}.",
    ]
    if len(card.times):
        lines.append(
            "Each Prony term has g, k and its time in seconds. Use a *VISCO or *DYNAMIC step: the "
            "material does not relax during a *STATIC one."
        )
    return lines + ["The Mullins effect has r, m and beta."] * bool(card.mullins)


def _misfits(
    card: BuiltInMemory,
    model: MemoryModel,
    observed: HistoryObservations,
    targets: Sequence[Target],
) -> list[str]:
    """Return the tables of the card's misfit to the data and to the model, and a warning if it is large."""
    data, both = targets[0], card.mullins is not None and len(card.times) > 0
    columns = {"card": data.misfits(in_tests(card, observed))}
    if both:
        columns["other"] = data.misfits(in_tests(replace(card, softens_terms=False), observed))
    columns["model"] = data.misfits(model.along(observed.gauges))
    lines = [
        "Misfit on each training history: the RMS error over the RMS measured stress, of this card "
        "and of the model.",
        f"  {'history':{_NAME}}{''.join(f'{key:>10}' for key in columns)}",
        *_rows(data.names, np.transpose([*columns.values()])),
        *[_TWO_READINGS] * both,
        "Misfit to the model, in cycles with holds as far as the data's distortion, also in modes "
        "that were not tested:",
    ]
    for target in targets[1:]:
        lines += _rows(target.names, target.misfits(target.gauges.values(card))[:, None])
    poor = [name for name, x in zip(data.names, columns["card"], strict=False) if not x <= POOR]
    if poor:
        lines.append(
            f"WARNING: the card is off by over {100 * POOR:.0f} % in "
            f'{", ".join(dict.fromkeys(poor))}. A "umat" holds the model exactly.'
        )
    return lines


def _rows(names: Iterable[str], shares: Array) -> list[str]:
    """Return the lines of a table. A share is NaN where the card's lateral stretches were not found."""
    return [
        f"  {name if len(name) <= _NAME else '...' + name[3 - _NAME :]:{_NAME}}"
        + "".join(f"{100 * x:8.1f} %" if np.isfinite(x) else f"{'unsolved':>10}" for x in row)
        for name, row in zip(names, shares, strict=False)
    ]
