"""Exporting a material to other solvers: as C, as Abaqus's user routines, or as a built-in law."""
