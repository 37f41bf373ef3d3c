"""The data win: a model's error on its own data, against that of the best textbook law.

    python benchmarks/own_data.py [FOLDER] [--laws 200] [--seed 0]

A fit passes if its error is at most 1.2 times that law's, or at most the noise. FOLDER has the public
data. The exit status is 1 if a public data set fails, or more than one random law in fifty.
"""

import harness  # isort: skip

import argparse
import sys
from pathlib import Path

import public_materials
import random_laws
import splits
import textbook


def row(sample):
    """Return the sample's name, our error, the best law's error and name, and whether ours passes."""
    curves = sample.measured
    ours = textbook.error(splits.predicted(splits.trained(sample).curve, curves), curves)
    theirs, law = textbook.best_fit(sample.kind, curves)
    return [sample.name, 100 * ours, 100 * theirs, law, ours <= max(1.2 * theirs, sample.noise)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--laws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    public = list(map(row, public_materials.whole(arguments.folder))) if arguments.folder else []
    laws = (row(random_laws.sample(number, arguments.seed)) for number in range(arguments.laws))
    failed = [own for own in laws if not own[-1]]
    harness.table(["", "Error, %", "Best law, %", "Which", "Passes"], public + failed)
    print(f"{arguments.laws - len(failed)} of {arguments.laws} random laws pass.")
    return not all(own[-1] for own in public) or len(failed) > arguments.laws / 50


if __name__ == "__main__":
    sys.exit(main())
