"""A material for UFL forms: the Taylor expansion of a model about its stored quadrature state."""

import ufl
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.arrays import PAIRS, VOIGT


class MeshMaterial:
    """A model on some cells of a mesh, as UFL expressions for its energy and stress.

    UFL cannot call a model. So `update` evaluates it at the quadrature points, and the expressions
    are Taylor expansions in the Green–Lagrange strain E about the stored values. Right after an
    update they are exact, and so are their derivatives up to the tangent.

    Jobs and unit cells use this class as it is, and update it themselves. For scripts,
    `QuadratureMaterial` adds `attach`, the result fields and the checks against misuse.

    Attributes:
        points: The quadrature points, which evaluate the model.
        state: The stored response.
    """

    def __init__(self, points: QuadraturePoints, outside: str = "ignore") -> None:
        self.points, self.state = points, QuadratureState(points, outside)
        self.state.update()

    @property
    def model(self) -> hk.Material:
        """The model. Between solves it may be replaced by one of the same method and symmetry."""
        return self.points.model

    @model.setter
    def model(self, model: hk.Material) -> None:
        self.points.replace_model(model)

    @property
    def psi(self) -> Expr:
        """The strain energy density ψ, as a UFL scalar."""
        if not self.model.has_energy:
            raise hk.InputError(
                "This model learned the stress directly and has no energy. Write the form with "
                'material.P or material.S, or train with method="energy".'
            )
        q, e = self.state, self._strain_increment()
        S, D = q.columns(q.components)
        # Using D's symmetry, each product of two strains appears once. That halves FFCx's code.
        return q[q.width - 1] + sum(
            e[v] * (q[S[v]] + 0.5 * q[D[v][v]] * e[v] + sum(q[D[v][w]] * e[w] for w in range(v)))
            for v in range(len(e))
        )

    @property
    def S(self) -> Expr:
        """The second Piola–Kirchhoff stress, as a UFL tensor with the shape of F or C."""
        q, e, d = self.state, self._strain_increment(), self.points.tensors.C.ufl_shape[0]
        S, D = q.columns(q.components)
        voigt = {
            v: q[S[i]] + sum(q[column] * e[w] for w, column in enumerate(D[i]))
            for i, v in enumerate(q.components)
        }
        local = ufl.as_matrix([[voigt[v] for v in row] for row in VOIGT[:d, :d].tolist()])
        return self.points.tensors.in_global_axes(local)

    @property
    def P(self) -> Expr:
        """The first Piola–Kirchhoff stress F S, as a UFL tensor with the shape of F."""
        if (F := self.points.tensors.F) is None:
            raise hk.InputError(
                "P needs F, and this material was given a C that is not written as F.T * F. Use "
                "material.S, which is 2 dψ/dC, or differentiate material.psi by your own F."
            )
        return F * self.S

    @property
    def dx(self) -> ufl.Measure:
        """The cell measure with this material's quadrature degree.

        Materials of different degrees in one form must each be integrated with their own.
        """
        rule = {"quadrature_degree": self.points.degree}
        return ufl.Measure("dx", self.points.mesh, metadata=rule)

    def update(self) -> None:
        """Evaluate the model at the current F. An inverted cell raises `SolveError`."""
        self.state.update()

    def _strain_increment(self) -> list[Expr]:
        """Return E − E_q, the strain since the last update, in Voigt form with engineering shears."""
        C = self.points.tensors.C
        pairs = (PAIRS[v] for v in self.state.components)
        E = [(C[i, j] - 1) / 2 if i == j else C[i, j] for i, j in pairs]
        return [component - self.state[k] for k, component in enumerate(E)]
