"""Jobs from Python on two ranks: together, apart, failing, and many in a row."""

import gc
import json

from mpi4py import MPI

import pytest

import hyperkrig as hk
from hyperkrig_fem import SolveError, solve
from python_cases import INCOMPRESSIBLE, WALL, beam, free_communicators

world = MPI.COMM_WORLD
half = world.Split(world.rank)
together = solve(beam())
found = {
    "together": together.summary["probes"]["tip"],
    "apart": solve(beam(0.01 * (1 + world.rank)), comm=half).summary["probes"]["tip"],
    "summary": together.summary,
    "cells": len(together.cell_field("von_mises").x.array),
}
half.Free()
for differing in (
    beam(0.01 * world.rank),
    beam(material={"law": hk.laws.NeoHooke(mu=1 + world.rank)}),
):
    with pytest.raises(hk.InputError, match="differs between ranks"):
        solve(differing)
with pytest.raises((ZeroDivisionError, SolveError), match="division"):
    solve(beam(), log=lambda _: 1 / 0)
with pytest.raises(SolveError) as failure:
    solve(beam(1e4, solver={"cutbacks": 0}))
found["failed"] = failure.value.result.summary["status"]

cases = [beam(), beam(material=INCOMPRESSIBLE), beam(obstacle=WALL, solver={"linear": "iterative"})]
counts = []
for _ in range(2):
    for case in cases:
        solve(case, log=lambda _: None)
    counts.append(free_communicators())
    gc.disable()
found["lost"] = counts[0] - counts[1]
found = world.gather(found)
if world.rank == 0:
    print(json.dumps(found))
