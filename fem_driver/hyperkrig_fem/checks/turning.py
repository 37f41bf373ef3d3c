"""Supports whose formulas describe a finite rotation.

The load factor scales a prescribed displacement, so each node moves along a straight line. For a rotation
that is the chord and not the arc: on the way the support shrinks, and crushes whatever it holds.
"""

import numpy as np

from hyperkrig_fem.case.schema import LoadEntry
from hyperkrig_fem.problem.structure import Structure

_LEAST_ANGLE = 0.5
"""In degrees. Halfway through such a turn, the support has shrunk by 1e-5."""


def turning_supports(structure: Structure) -> list[tuple[LoadEntry, float]]:
    """Return each support that is rigidly turned at load factor 1, with its angle in degrees. Collective."""
    found, comm = [], structure.comm
    for fix, nodes in zip(structure.case.supports, structure.supports.nodes, strict=True):
        if len(fix.values) < 2 or all(formula.constant for formula in fix.values.values()):
            continue
        X = structure.unknowns.nodes[nodes]
        before = X[:, list(fix.values)]
        u = np.column_stack([formula.at(X.T) for formula in fix.values.values()])
        count = comm.allreduce(len(X))
        before, u = (a - comm.allreduce(a.sum(axis=0)) / count for a in (before, u))
        moved, along = comm.allreduce(np.array([np.vdot(u, u), np.vdot(before, u)]))
        # The best rotation, by Kabsch's method.
        U, _, Vt = np.linalg.svd(comm.allreduce((before + u).T @ before))
        U[:, -1] *= np.linalg.det(U @ Vt)
        R = U @ Vt
        misfit = comm.allreduce(np.sum((before + u - before @ R.T) ** 2))
        angle = np.degrees(np.arccos(np.clip((np.trace(R) + 2 - len(R)) / 2, -1, 1)))
        # On a chord the nodes are closest together halfway, which a linearised rotation never is.
        if angle > _LEAST_ANGLE and misfit < 0.01 * moved and abs(along / moved + 0.5) < 0.25:
            found.append((fix, float(angle)))
    return comm.bcast(found)


def turning_warning(fix: LoadEntry, angle: float) -> str:
    return (
        f"The formulas of {fix.table} are a rotation by {angle:.3g}°, but a load factor other than 0 or 1 "
        "moves its nodes along the chord and not the arc, which squeezes them together. Trust only the "
        "steps where its load factor is 0 or 1; the peaks leave the others out."
    )
