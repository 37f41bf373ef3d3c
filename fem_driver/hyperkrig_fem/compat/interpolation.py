"""Interpolation that leaves no reference cycle.

`Function.interpolate` builds a dispatcher that refers to itself and to the function. Until the garbage
collector finds it, that keeps the function's mesh, and a dozen of MPI's limited communicators.
"""

from dolfinx import fem


def interpolate(target: fem.Function, source: fem.Function) -> None:
    """Do `target.interpolate(source)`, for two functions on one mesh. Collective."""
    target._cpp_object.interpolate(source._cpp_object, None, None)
