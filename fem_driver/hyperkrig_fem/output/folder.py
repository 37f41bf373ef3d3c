"""The files of a results folder."""

from itertools import count
from pathlib import Path

CHECKPOINT = "checkpoint.bin"
LOCK = ".hyperkrig-lock"
SUMMARY = "summary.json"
SERIES = "solution.pvd"
STEPS = "steps"
PROBES = "probes.csv"
REACTIONS = "reactions.csv"
BODY = "deformed.png"
CURVE = "force_displacement.png"
DRAWS = "draws.csv"
MODE = "buckling_mode.pvd"
MODE_DATA = "buckling_mode"
_NEXT_TEST = "next_test{}.png"
_OURS = (DRAWS, MODE, MODE_DATA, CHECKPOINT, SUMMARY, SERIES, STEPS, PROBES, REACTIONS, BODY, CURVE)


def next_test(folder: Path | None, material: int | None) -> Path | None:
    """Return the file for the picture of a recommended test. Only further materials have a number."""
    return folder and folder / _NEXT_TEST.format(f"-{material}" if material else "")


def prepare(folder: Path) -> str:
    """Move earlier results to a new folder inside this one, and return its name, or ""."""
    found = [folder / name for name in _OURS if (folder / name).exists()]
    found += folder.glob(_NEXT_TEST.format("*"))
    if not found:
        return ""
    earlier = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
    earlier.mkdir()
    for path in found:
        path.rename(earlier / path.name)
    return str(earlier)
