"""The public `QuadratureMaterial`: a `MeshMaterial` for scripts, with `attach`, fields and checks.

It lies above `material/` and `solvers/`, because it needs both.
"""

from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.compat.submeshes import matching_cells
from hyperkrig_fem.material import fields
from hyperkrig_fem.material.checks import arguments, solution, volume
from hyperkrig_fem.material.checks.origins import watch
from hyperkrig_fem.material.checks.replacing import allow_replace
from hyperkrig_fem.material.deformation import validation
from hyperkrig_fem.material.fibres import FibreSpec, directions
from hyperkrig_fem.material.memory.script_steps import TimeStep
from hyperkrig_fem.material.mesh_material import MeshMaterial
from hyperkrig_fem.material.parameters import ParameterSpec, scalars
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.arrays import Indices
from hyperkrig_fem.runtime.cells import cell_function
from hyperkrig_fem.runtime.collective import together, warn
from hyperkrig_fem.runtime.display import html_table
from hyperkrig_fem.runtime.errors import Inadmissible
from hyperkrig_fem.solvers import attaching


class QuadratureMaterial(MeshMaterial):
    """A learned model or a closed-form law, for use in UFL forms.

        material = QuadratureMaterial(model, F, quadrature_degree=4)
        residual = ufl.derivative(material.psi * dx, u, v)  # or with material.S or material.P
        problem = NonlinearProblem(residual, u, ...)
        material.attach(problem)

    `update` stores the model's energy ψ_q, stress S_q and tangent D_q, and the Green–Lagrange strain
    E_q, at the quadrature points. `psi` and `S` are the Taylor expansions

        ψ = ψ_q + S_q : (E − E_q) + ½ (E − E_q) : D_q : (E − E_q)
        S = S_q + D_q : (E − E_q)

    The stored values are refreshed before each assembly, so `ufl.diff` and `ufl.derivative` give the
    consistent tangent. They exist only in cell integrals, and FFCx integrates any term
    that contains them with this material's rule, whatever degree the measure asks for.

    For an incompressible model, write ψ − p (J − 1) + 3μ/2 (J − 1)² with the shear modulus μ. The last
    term is zero for the exact solution. Without it, mixed elements buckle from 20 % compression.

    A model with memory needs `dt` before a solve, if it is viscoelastic, and `commit()` after each one.

    The constructor and every method are collective. The attributes `points` and `state` are internal.

    Args:
        model: From `hyperkrig.train`, `hyperkrig_fem.load` or `hyperkrig.laws`.
        F: The deformation gradient as a UFL expression: 3 × 3, or 2 × 2 for plane strain.
        quadrature_degree: The degree of the quadrature rule.
        C: The right Cauchy–Green tensor, in place of F. `P` and the Cauchy stress then need it to be
            written as `F.T * F`.
        cells: This rank's cells of the material, in the mesh of the displacement. Elsewhere ψ and S
            are zero. By default, all. A submesh's field is zero outside that submesh, and if the
            material is then undefined there, the default is the submesh's cells.
        fibres: For an anisotropic model: numbers, a function or a UFL vector, or a pair of them
            for the first two axes. By default, the directions that it was trained with. In a
            membrane they are in global axes too, and are projected onto the surface.
        parameters: Values for a law's parameters, by name: numbers, constants, functions or UFL
            scalars. They are evaluated at each update.
        plane_stress: Solve for the thickness, at zero stress across it. F is 2 × 2, or, for a
            membrane on a surface in 3D, the 3 × 3 I + grad u.
        incompressible: Whether the volume is constrained: by this material in plane stress, and
            otherwise by a pressure in your form. By default, as the model says.
        outside: What to do about a converged solution outside the training data: "ignore", "warn"
            or "raise".
    """

    def __init__(
        self,
        model: hk.Material,
        F: Expr | None = None,
        quadrature_degree: int = 4,
        *,
        C: Expr | None = None,
        cells: ArrayLike | None = None,
        fibres: FibreSpec = None,
        parameters: ParameterSpec = None,
        plane_stress: bool = False,
        incompressible: bool | None = None,
        outside: str = "warn",
    ) -> None:
        arguments.check(model, quadrature_degree, outside)
        if (F is None) == (C is None):
            raise hk.InputError("Give either F or C=, the deformation as a UFL expression.")
        given, is_C = (F, False) if C is None else (C, True)
        mesh = validation.checked_mesh(given, is_C, plane_stress)
        with together(mesh.comm):
            own = arguments.owned_among(mesh, cells)
        validation.check_kinematics(given, is_C, plane_stress, mesh, own)
        constrained = model.incompressible if incompressible is None else incompressible

        def points_in(cells: Indices) -> QuadraturePoints:
            options = mesh, quadrature_degree, cells, fibres, plane_stress, constrained
            return QuadraturePoints(model, given, *options, is_C=is_C, parameters=parameters)

        try:
            super().__init__(points_in(own), outside)
        except (hk.InputError, Inadmissible):
            used = given, directions(fibres, model), *scalars(parameters, model).values()
            submeshes = arguments.submeshes_in(mesh, [e for e in used if e is not None])
            if cells is not None or not submeshes:
                raise
            for submesh in submeshes:
                own = own[matching_cells(mesh, submesh)[own] >= 0]
            super().__init__(points_in(own), outside)
        self._comm, self._warned = mesh.comm, False
        watch(self.state)
        inputs = {"F": F, "C": C, "fibres": fibres, "parameters": parameters}
        options = {"plane_stress": plane_stress, "incompressible": constrained, "outside": outside}
        where = {"quadrature_degree": quadrature_degree, "cells": self.points.cells}
        allow_replace(self.state, _state_of_new, **inputs, **options, **where)

    def __setattr__(self, name: str, value: object) -> None:
        if name in (
            "F",
            "C",
            "cells",
            "fibres",
            "parameters",
            "plane_stress",
            "incompressible",
            "outside",
        ):
            raise hk.InputError(
                f"{name} is fixed when the material is made. Make another material, or give a Constant or "
                "a Function at the start, and change its values."
            )
        super().__setattr__(name, value)

    @property
    def model(self) -> hk.Material:
        """The model. Between solves it may be replaced by one of the same method and symmetry.

        A model with memory can be replaced only before the first `commit`, or after `reset`.
        """
        return self.points.model

    @model.setter
    def model(self, model: hk.Material) -> None:
        if model is self.points.model:
            return
        if self.state.steps.committed:
            raise hk.InputError(
                "This material has a history, which belongs to its present model. Call material.reset() "
                "first, and solve the history again from its start."
            )
        self.points.replace_model(model)
        self.reset()

    @property
    def dt(self) -> TimeStep:
        """The length of each time step from now on, in seconds: a number or a `Constant`."""
        return self.state.steps.dt

    @dt.setter
    def dt(self, dt: TimeStep) -> None:
        self.state.steps.set_dt(dt)

    def commit(self) -> None:
        """End a converged step, so that the next starts from it. Without memory it does nothing.

        Forms and fields go on giving the converged stress until the next step begins.
        """
        if self.model.has_memory:
            self.state.require_fresh()
            self.state.steps.commit(self.state.strain())

    def repeat_step(self) -> None:
        """Let the next solve replace this step's converged solution, as in a staggered scheme."""
        self.state.steps.repeat()

    def reset(self) -> None:
        """Make the material virgin again. The unknowns and `dt` stay as they are."""
        self.state.steps.reset()

    def attach(self, problem: attaching.Problem, *, raise_on_divergence: bool = True) -> None:
        """Make a solver update this material at every state that it tries.

        In a SNES, the residual of a trial state with an inverted cell is infinite, so that a line
        search can shorten the step, and each converged solution goes through `check`.

        Args:
            problem: A `NonlinearProblem` or a subclass, a `NewtonSolverNonlinearProblem`, or a SNES
                whose callbacks are already set.
            raise_on_divergence: Whether a SNES that diverges raises. Pass False to look at its
                converged reason yourself.
        """
        attaching.attach(problem, self.state, raise_on_divergence)

    def update(self) -> None:
        """Evaluate the model at the current F. An inverted cell raises `SolveError`.

        After a `commit` this begins the next time step, as a Newton loop of your own must in a hold.
        """
        if volume.lacks_constraint(self.state) and not self._warned:
            self._warned = True
            warn(self._comm, volume.UNCONSTRAINED, RuntimeWarning)
        self.state.begin_step()

    def check(self) -> float:
        """Check the current solution, and return the fraction of points outside the training data.

        If there are any, it warns or raises as `outside` says. It raises `SolveError` for an
        inverted cell, and `InputError` if no form constrains the volume of an
        incompressible model, or if the last solution of a material with memory was not committed.
        """
        return solution.check(self.state)

    def cell_field(self, name: str, *, pressure: Expr | float | None = None) -> fem.Function:
        """Return a result at the current state, as a function that is constant in each cell.

        Args:
            name: These are means over a cell's points: "cauchy" (3 × 3), "von_mises", "J", "energy",
                "stretch" (the largest principal one), "principal_stretches" (the largest first),
                "strain" (logarithmic, ln V), "green_strain" (Green–Lagrange), and "fibre_stretch" and
                "fibre_stress" (the stretch and the normal Cauchy stress along the fibre, or along
                the first of two axes).
                "outside" is the fraction of them outside the training data. "ellipticity" is their
                least `model.ellipticity`, negative where the material is unstable. "uncertainty" is
                the norm of `model.stress_std` at the most strained point. With memory these two are the
                relaxed material's, and "energy" is the stored energy. "dissipated_energy" is the
                energy lost so far, and "softening" the share of stiffness lost to the Mullins effect.
            pressure: The p of a form with ψ − p (J − 1), so positive in compression. If your form
                constrains the volume, "cauchy" and "fibre_stress" need it. Without it they come from
                the deviator, with a warning.
        """
        if name not in fields.FIELDS:
            raise hk.InputError(
                f"There is no field {name!r}; use one of {', '.join(fields.FIELDS)}."
            )
        points = self.state.points
        self.state.require_fresh()
        with together(self._comm):
            values = fields.FIELDS[name](points)
        if name in ("cauchy", "fibre_stress"):
            name, values = fields.with_pressure(points, name, values, pressure)
        return cell_function(points.mesh, fields.label([points], name), points.cells, values)

    def __repr__(self) -> str:
        return f"<QuadratureMaterial: {'; '.join(f'{k.lower()} {v}' for k, v in self._facts().items())}>"

    def _repr_html_(self) -> str:
        return html_table(self._facts().items())

    def _facts(self) -> dict[str, str]:
        """Return what the reprs say. It does not communicate, so one rank may print it."""
        points = self.points
        kind = "plane strain" if points.deformation.ufl_shape == (2, 2) else "three-dimensional"
        facts = {
            "Model": repr(self.model),
            "Kinematics": "plane stress" if points.plane_stress else kind,
            "Quadrature": f"of degree {points.degree}, with {len(points.weights)} points in a cell",
            "Cells": f"{len(points.cells):,} on this rank",
            "Parameters": ", ".join(points.parameters.expressions),
        }
        return {name: text for name, text in facts.items() if text}


def _state_of_new(model: hk.Material, **given: object) -> QuadratureState:
    """Make a material, and return its state."""
    return QuadratureMaterial(model, **given).state  # type: ignore[arg-type]
