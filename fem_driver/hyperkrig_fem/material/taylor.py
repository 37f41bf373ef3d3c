"""A material's state as UFL: its Taylor expansion about the last update."""

import ufl
from ufl.core.expr import Expr

from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.arrays import PAIRS, VOIGT


def energy(q: QuadratureState) -> Expr:
    # Each product of two strains stands once, which halves the code that FFCx makes of it.
    (S, D), e = q.columns(q.components), _strain(q)
    return q[q.width - 1] + sum(
        e[v] * (q[S[v]] + 0.5 * q[D[v][v]] * e[v] + sum(q[D[v][w]] * e[w] for w in range(v)))
        for v in range(len(e))
    )


def stress(q: QuadratureState) -> Expr:
    """S, with the shape of F."""
    (S, D), e, d = q.columns(q.components), _strain(q), q.points.deformation.ufl_shape[0]
    voigt = {
        v: q[S[i]] + sum(q[column] * e[w] for w, column in enumerate(D[i]))
        for i, v in enumerate(q.components)
    }
    return ufl.as_matrix([[voigt[v] for v in row] for row in VOIGT[:d, :d].tolist()])


def _strain(q: QuadratureState) -> list[Expr]:
    """E − E_q, with engineering shears."""
    C = q.points.deformation.T * q.points.deformation
    pairs = (PAIRS[v] for v in q.components)
    return [((C[i, j] - 1) / 2 if i == j else C[i, j]) - q[k] for k, (i, j) in enumerate(pairs)]
