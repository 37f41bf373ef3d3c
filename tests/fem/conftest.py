from mpi4py import MPI  # noqa: F401  The binary DOLFINx needs MPI loaded first.
