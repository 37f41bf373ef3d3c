"""The time of a step with eight viscous branches, beside the elastic evaluation; and of training with memory."""

import harness  # isort: skip

import time
from dataclasses import replace

import numpy as np

import histories
import hyperkrig as hk
import reference
from hyperkrig.models.memory.parameters import Shapes

POINTS = 100_000
KINDS = {
    "Maxwell branches": (True, 0, Shapes()),
    "Maxwell branches, with softening": (True, 0, Shapes(depth=0.5)),
    "Networks": (False, 0, Shapes(q=1)),
    "Networks, each with an energy branch": (False, 8, Shapes(q=1)),
    "Networks whose flow depends on stress": (False, 0, Shapes(c=100, p=2)),
}


def with_eight(model, maxwell, energy_branches, shapes):
    """Return the model with eight branches of one kind."""
    times = np.logspace(-2, 1.5, 8)
    memory = replace(
        model.memory, network_times=times, energy_times=times[:energy_branches], maxwell=maxwell
    )
    return replace(model, memory=memory.at(np.append(np.full(8 + energy_branches, 0.1), shapes)))


def steps(model):
    F = reference.random_F(POINTS)
    C, elastic = F.mT @ F, model.relaxed()
    for name, kind in KINDS.items():
        own = with_eight(model, *kind)
        state = own.step(C[::-1], own.initial_state(POINTS), 1.0)[2]
        times = harness.race(
            {
                "step": lambda own=own, state=state: own.step(C, state, 0.1),
                "elastic": lambda: elastic.stress_and_tangent(C),
            }
        )
        yield name, *(1e9 * t / POINTS for t in times.values()), times["step"] / times["elastic"]


def trainings():
    random = np.random.default_rng(0)
    for name in ("Maxwell branches", "Prony series, Yeoh"):
        rates, peaks = 10 ** random.uniform(-2, 0, 20), random.uniform(2.4, 3, 20)
        tests = [
            histories.cycles([1, 1.5, 1, 2, 1, peak, 1, 2, 1], rate, 250)
            for rate, peak in zip(rates, peaks, strict=True)
        ]
        data = histories.measured(histories.LAWS[name][0], tests, substeps=1)
        start = time.perf_counter()
        hk.train(data, hk.Isotropic(), incompressible=True, viscoelastic=True, mullins=True)
        yield name, len(data), time.perf_counter() - start


def main():
    harness.pin()
    print(harness.hardware(), end="\n\n")
    law, most = histories.LAWS["Maxwell branches"]
    data = histories.measured(law, histories.programme(most))
    model = hk.train(data, hk.Isotropic(), incompressible=True, viscoelastic=True)
    harness.table(["Eight", "step (ns a point)", "Elastic (ns)", "Ratio"], steps(model))
    harness.table(["20 synthetic curves of", "Rows", "Training (s)"], trainings())


if __name__ == "__main__":
    main()
