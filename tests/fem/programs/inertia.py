"""`SymmetricFactorisation` against NumPy, on sparse saddle-point matrices that store no zeros."""

import json

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from scipy import sparse

from hyperkrig_fem.solvers.direct import SymmetricFactorisation

comm, rng, N = MPI.COMM_WORLD, np.random.default_rng(0), 300
A = sparse.random_array((N, N), density=0.03, rng=rng).toarray()
A += A.T + np.diag(rng.normal(size=N))
A[::4, ::4] = 0
cuts = np.array([0, N] if comm.size == 1 else [0, *np.linspace(0, N, comm.size)], int)
cuts = np.linspace(0, N, 3, dtype=int) if comm.size == 2 else cuts  # Of three, one has no rows.
own = slice(*cuts[comm.rank : comm.rank + 2])
rows = sparse.csr_array(A[own])
pattern = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType)
matrix = PETSc.Mat().createAIJ(2 * [(rows.shape[0], N)], csr=(*pattern, rows.data), comm=comm)
PETSc.Options()["inertia_mat_mumps_icntl_14"] = 0
factors, results = SymmetricFactorisation(comm), {}
for name, scale in {"first": 1, "zero": 0, "negated": -1, "nan": np.nan, "doubled": 2}.items():
    matrix.setValuesCSR(*pattern, scale * rows.data)
    matrix.assemble()
    count = factors.factorise(matrix)
    expected = np.sum(np.linalg.eigvalsh(np.nan_to_num(scale) * A) < 0)
    results[name] = "no count" if count is None else "right" if count == expected else "wrong"
factors.destroy()
if comm.rank == 0:
    print(json.dumps(results))
