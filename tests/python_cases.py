"""Small cases as dictionaries."""

from contextlib import suppress

from mpi4py import MPI

INCOMPRESSIBLE = {"law": "neo_hooke", "incompressible": True}
WALL = {"on": "ymax", "shape": "plane", "at": [0, 1.05], "normal": [0, -1]}


def beam(load=0.01, **tables):
    return {
        "mesh": {"box": [2, 1], "cells": [4, 2]},
        "analysis": {"kind": "plane_strain", "steps": 2},
        "material": [{"law": "neo_hooke", "parameters": {"mu": 1.0}}],
        "fix": [{"on": "xmin"}],
        "traction": [{"on": "xmax", "value": [0, load]}],
        "probe": [{"name": "tip", "at": [2, 1]}],
    } | tables


def free_communicators():
    """How many more communicators MPI will give, up to 4,096."""
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < 4096:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)
