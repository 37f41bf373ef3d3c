"""Nonlinear and linear solvers.

`attaching.py` and `snes.py` make a script's Newton solver update its materials. `iterative.py` is the
Krylov solver, with the preconditioners in `multigrid.py` and `field_split.py`. Jobs use it directly,
and `use_multigrid.py` fits it to a script's problem.
"""
