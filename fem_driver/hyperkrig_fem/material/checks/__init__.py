"""Checks on how a script uses a `QuadratureMaterial`. None of them changes the script's functions.

`origins.py` sees each form as it is compiled, and applies `misuse.py` and `volume.py` to it.
`solution.py` checks a converged solution. `history.py` tells which of a script's functions may have
come from a material, and `replacing.py` keeps `ufl.replace` right.
"""
