"""Damage each given mesh file in many ways, and print what became of them on each rank."""

import json
import random
import sys
from pathlib import Path

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.case.schema import MeshSource
from hyperkrig_fem.meshing.formats import xdmf_parallel
from hyperkrig_fem.meshing.read import read_mesh
from mesh_files import damaged

comm, outcomes = MPI.COMM_WORLD, []
xdmf_parallel.LARGE = 0
for path in map(Path, sys.argv[1:]):
    raw, rng = path.read_bytes(), random.Random(0)
    for _ in range(40):
        comm.barrier()
        if comm.rank == 0:
            path.write_bytes(damaged(raw, rng))
        comm.barrier()
        try:
            notes = read_mesh(comm, MeshSource("", path, [], None, False, "none", {}), 3).notes
            outcomes.append("read in parallel" if "in parallel" in str(notes) else "read")
        except hk.InputError as error:
            outcomes.append("refused" if str(error).startswith(str(path)) else str(error))
gathered = comm.gather(outcomes)
if comm.rank == 0:
    print(json.dumps(gathered))
