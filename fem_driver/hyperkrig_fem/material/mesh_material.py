"""A material at the quadrature points, offered to UFL as its own Taylor expansion."""

import ufl
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material import taylor
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.material.state import QuadratureState


class MeshMaterial:
    """A model on some cells of a mesh, evaluated at their quadrature points.

    Jobs and unit cells use it as it is. `QuadratureMaterial` adds the checks on a script's use of it.
    """

    def __init__(self, points: QuadraturePoints, outside: str = "ignore") -> None:
        self.points, self.state = points, QuadratureState(points, outside)
        self.state.update()

    @property
    def model(self) -> hk.Material:
        """The model. One of the same kind may take its place between solves."""
        return self.points.model

    @model.setter
    def model(self, model: hk.Material) -> None:
        self.points.replace_model(model)

    @property
    def psi(self) -> Expr:
        """The strain energy density."""
        if not self.model.has_energy:
            raise hk.InputError(
                "This model learned the stress directly and has no energy. Write the form with "
                'material.P or material.S, or train with method="energy".'
            )
        return taylor.energy(self.state)

    @property
    def S(self) -> Expr:
        """The second Piola–Kirchhoff stress, with the shape of F."""
        return taylor.stress(self.state)

    @property
    def P(self) -> Expr:
        """The first Piola–Kirchhoff stress, F S."""
        return self.points.deformation * self.S

    @property
    def dx(self) -> ufl.Measure:
        """The cell measure with this material's rule. Materials of different degrees each need theirs."""
        return ufl.Measure(
            "dx", self.points.mesh, metadata={"quadrature_degree": self.points.degree}
        )

    def update(self) -> None:
        """Evaluate the model at the current F. An inverted cell raises `SolveError`."""
        self.state.update()
