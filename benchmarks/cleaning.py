"""Clean seeded synthetic curves, sound ones and ones with a planted fault. See docs/cleaning.md.

The exit status is 1 if cleaning changes over 0.5 % of the sound curves by more than their noise,
or finds under 90 % of the faults. tests/synthetic_curves.py defines the curves and the outcomes.
"""

import harness  # isort: skip

import argparse
import sys
from collections import Counter

from synthetic_curves import FAULTS, MATERIALS, outcome

MOST_CHANGED, FEWEST_FOUND = 0.005, 0.9


def shares(counts, keys):
    return [counts.total(), *(f"{100 * counts[key] / counts.total():.1f} %" for key in keys)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the thresholds were set on seed 0")
    parser.add_argument("--curves", type=int, default=2000, help="the number of sound curves")
    parser.add_argument("--faults", type=int, default=200, help="the number with each fault")
    arguments = parser.parse_args()
    seed, step = arguments.seed, len(MATERIALS)

    sound = {
        material: Counter(outcome(seed, i)[0] for i in range(first, arguments.curves, step))
        for first, material in enumerate(MATERIALS)
    }
    faulty = {
        fault: Counter(outcome(seed, i, fault)[0] for i in range(arguments.faults))
        for fault in FAULTS
    }
    for title, counts, keys in (
        ("Sound", sound, ("changed", "warned", "untouched")),
        ("Fault", faulty, ("corrected", "warned", "missed")),
    ):
        counts["all"] = sum(counts.values(), Counter())
        rows = [[name, *shares(own, keys)] for name, own in counts.items()]
        harness.table([title, "Curves", *map(str.capitalize, keys)], rows)
    changed = sound["all"]["changed"] / sound["all"].total()
    missed = faulty["all"]["missed"] / faulty["all"].total()
    return changed > MOST_CHANGED or 1 - missed < FEWEST_FOUND


if __name__ == "__main__":
    sys.exit(main())
