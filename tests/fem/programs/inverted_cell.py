"""One cell, on one rank, turns inside out. Every rank must get the error, and be able to go on."""

import json

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
import hyperkrig_fem
import twins

comm = MPI.COMM_WORLD
beam = twins.Cantilever(twins.block("quadrilateral", (12, 3), (12.0, 3.0)))
law = hk.laws.NeoHooke()
material = hyperkrig_fem.QuadratureMaterial(law, beam.F, 2)
problem = beam.problem(beam.residual(material.P))
material.attach(problem)
corner = np.isclose(beam.V.tabulate_dof_coordinates()[:, :2], [12, 3]).all(axis=1)


def errors_on_each_rank(action):
    try:
        action()
    except Exception as error:
        return comm.allgather(repr(error))
    return comm.allgather("no error")


beam.u.x.array.reshape(-1, 2)[corner] = -2
result = {
    "owners": comm.allreduce(int(corner.any())),
    "update": errors_on_each_rank(material.update),
    "solve": errors_on_each_rank(problem.solve),
}
beam.u.x.array[:] = 0
if comm.rank == 1:
    law._formula = lambda *_: 1 / 0
result["fault"] = errors_on_each_rank(material.update)
if comm.rank == 0:
    print(json.dumps(result))
