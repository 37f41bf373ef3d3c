"""Utilities that every layer uses: errors, MPI, arrays, compiling, and looking into meshes and UFL.

Throughout the package, "Collective." in a docstring means that every rank must make the call.
"""
