"""Pseudo-transient continuation, which lets a state that has lost its equilibrium creep to the next one.

The tangent is damped and the residual is not, so Newton's steps go downhill and the solution is exact.
"""

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Array

_STRIDE = 0.1
"""The share of a cell by which an iteration should move a node."""


class Damping:
    """The damping of one solve.

    Attributes:
        share: The share of its own stiffness that is added to each node.
    """

    ITERATIONS = 150
    """How many a damped solve may take."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns, self.share = unknowns, 1e-4
        self._last, self._least = unknowns.nodal(np.zeros(unknowns.size)), 0.0

    def adapt(self, step: Array, nearly_converged: bool) -> None:
        """Damp more after a long step, and otherwise less. Collective.

        A step that undoes the last one shows a negative stiffness which the damping did not outweigh.
        The damping then stays high for a while, unless the state has nearly converged.
        """
        unknowns, moves = self._unknowns, self._unknowns.nodal(step).copy()
        cells = np.linalg.norm(moves, axis=1) / unknowns.spacing
        excess = unknowns.mesh.comm.allreduce(cells.max(initial=0), MPI.MAX) / _STRIDE
        if unknowns.dot(moves, self._last) < -0.5 * unknowns.dot(self._last, self._last):
            self.share = self._least = 4 * self.share
        else:
            self.share *= min(max(excess, 0.8), 4)
        self._last, self._least = moves, 0.95 * self._least
        if not nearly_converged:
            self.share = max(self.share, self._least)
