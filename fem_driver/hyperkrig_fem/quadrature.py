"""A material at the quadrature points, offered to UFL as its own Taylor expansion."""

import warnings
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

import hyperkrig as hk
from hyperkrig_fem import fields, snes
from hyperkrig_fem.arrays import IN_PLANE, PAIRS, VOIGT, Indices
from hyperkrig_fem.cells import cell_function, owned_cells
from hyperkrig_fem.collective import on_root, together, warm_up
from hyperkrig_fem.compiled import pack
from hyperkrig_fem.errors import OutsideDataWarning, SolveError
from hyperkrig_fem.points import Points


class QuadratureMaterial:
    """A learned model or a closed-form law, for use in UFL forms.

    It keeps ψ_q, S_q, D_q and E_q at the quadrature points, and offers

        ψ = ψ_q + S_q : (E − E_q) + ½ (E − E_q) : D_q : (E − E_q)
        S = S_q + D_q : (E − E_q)

    Right after `update`, these and their derivatives are exact, so `ufl.diff` and `ufl.derivative`
    give the consistent tangent. They exist only in cell integrals, and FFCx integrates any term
    that holds them with this material's rule, whatever degree the measure asks for.

    The constructor and every method are collective.

    Args:
        model: From `hyperkrig.train`, `hyperkrig_fem.load` or `hyperkrig.laws`.
        F: The deformation gradient as a UFL expression: 3 × 3, or 2 × 2 for plane strain.
        quadrature_degree: The degree of the quadrature rule.
        cells: This rank's cells of the material. Elsewhere ψ and S are zero. By default, all.
        fibres: For an anisotropic model: numbers, a function or a UFL vector, or a pair of them
            for the first two axes. By default, the directions that it was trained with.
        plane_stress: Take a 2 × 2 F as plane stress, and solve for the thickness.
        incompressible: Whether volume is held constant: by this material in plane stress, and
            otherwise by a pressure in the caller's form. By default, as the model says.
        outside: What a converged state outside the training data does: "ignore", "warn", "raise".
    """

    def __init__(
        self,
        model: hk.Material,
        F: Any,
        quadrature_degree: int = 4,
        *,
        cells: ArrayLike | None = None,
        fibres: Any = None,
        plane_stress: bool = False,
        incompressible: bool | None = None,
        outside: str = "warn",
    ) -> None:
        mesh = _check(model, F, quadrature_degree, plane_stress, outside)
        with together(mesh.comm):
            own = _own(mesh, cells)
        held = model.incompressible if incompressible is None else incompressible
        self._points = Points(model, F, mesh, quadrature_degree, own, fibres, plane_stress, held)
        self._degree = quadrature_degree
        self._F, self._comm, self._outside = F, mesh.comm, outside

        # One row for each point: E, S, the entries of D that differ, and ψ.
        self._voigt = IN_PLANE if F.ufl_shape == (2, 2) else list(range(6))
        pairs = [(v, w) for v in self._voigt for w in self._voigt]
        self._entries = [(v, w) for v, w in pairs if v <= w or not model.has_energy]
        width = 2 * len(self._voigt) + len(self._entries) + 1
        element = basix.ufl.quadrature_element(
            mesh.basix_cell(), (width,), "default", quadrature_degree
        )
        self._state = fem.Function(fem.functionspace(mesh, element), name="hyperkrig_state")
        self._dofs = self._state.function_space.dofmap.list[own]
        self.model = model
        warm_up(mesh.comm, lambda: model.voigt(np.eye(3)))
        self.update()

    @property
    def model(self) -> hk.Material:
        """The model. One of the same kind may take its place between solves."""
        return self._points.model

    @model.setter
    def model(self, model: hk.Material) -> None:
        if model.has_energy != self.model.has_energy or model.symmetry != self.model.symmetry:
            raise hk.InputError("A new model must have the method and symmetry of the old one.")
        self._points.model = model

    @property
    def psi(self) -> Any:
        """The strain energy density."""
        if not self.model.has_energy:
            raise hk.InputError(
                "This model learned the stress directly and has no energy. Write the form with "
                'material.P or material.S, or train with method="energy".'
            )
        # Each product of two strains stands once, which halves the code that FFCx makes of it.
        q, (S, D), e = self._state, self._columns(self._voigt), list(self._strain.values())
        return q[q.ufl_shape[0] - 1] + sum(
            e[v] * (q[S[v]] + 0.5 * q[D[v][v]] * e[v] + sum(q[D[v][w]] * e[w] for w in range(v)))
            for v in range(len(e))
        )

    @property
    def S(self) -> Any:
        """The second Piola–Kirchhoff stress, with the shape of F."""
        d = self._F.ufl_shape[0]
        return ufl.as_matrix([[self._stress[v] for v in row] for row in VOIGT[:d, :d].tolist()])

    @property
    def P(self) -> Any:
        """The first Piola–Kirchhoff stress, F S."""
        return self._F * self.S

    @property
    def dx(self) -> Any:
        """The cell measure with this material's rule. Materials of different degrees each need theirs."""
        return ufl.Measure("dx", self._points.mesh, metadata={"quadrature_degree": self._degree})

    def update(self) -> None:
        """Evaluate the model at the current F. An inverted cell raises `SolveError`."""
        layout = (
            np.array([3 * PAIRS[v][0] + PAIRS[v][1] for v in self._voigt], np.uint64),
            np.array(self._voigt, np.uint64),
            np.array([6 * v + w for v, w in self._entries], np.uint64),
        )
        state = self._state.x.array.reshape(-1, self._state.ufl_shape[0])
        with together(self._comm):
            for part in self._points.parts():
                C, psi, S, D = self._points.respond(part)
                flat = (np.ascontiguousarray(x).reshape(psi.size, -1) for x in (C, S, D))
                pack(next(flat), psi.ravel(), *flat, layout, self._dofs[part].ravel(), state)

    def attach(self, problem: Any, *, raise_on_divergence: bool = True) -> None:
        """Make a `NonlinearProblem` update this material at every state that it tries.

        At an inverted trial state the residual is infinite, so a line search backs off.
        `problem.solve` then calls `check` on a converged state, and raises `SolveError` on a
        diverged one, unless the script would rather look at the converged reason itself.
        """
        snes.attach(problem, self, raise_on_divergence)

    def check(self) -> float:
        """The share of points outside the training data. It warns or raises as `outside` says."""
        with together(self._comm):
            shares = fields.outside(self._points)
        total, count = self._comm.allreduce(np.array([shares.sum(), len(shares)]))
        share = float(total / max(count, 1))
        if share and self._outside != "ignore":
            where = fields.locate_largest(self._points, shares)[1]
            message = (
                f"{100 * share:.3g} % of the quadrature points lie outside the model's training "
                f"data, for one near {where}. Do not trust the result there; train on a wider range."
            )
            if self._outside == "raise":
                raise SolveError(message)
            on_root(self._comm, lambda: warnings.warn(message, OutsideDataWarning, stacklevel=5))
        return share

    def cell_field(self, name: str) -> fem.Function:
        """A result at the current state as a function constant in each cell, which ParaView reads.

        "cauchy" (3 × 3), "von_mises", "J" and "energy" are means over a cell's points. "outside"
        is the share of them outside the training data, and "ellipticity" their least stability.
        "uncertainty" is the norm of `stress_std` at the most strained one.
        """
        if name not in fields.FIELDS:
            raise hk.InputError(
                f"There is no field {name!r}; use one of {', '.join(fields.FIELDS)}."
            )
        with together(self._comm):
            values = fields.FIELDS[name](self._points)
        return cell_function(self._points.mesh, name, self._points.cells, values)

    @cached_property
    def _strain(self) -> dict[int, Any]:
        """E − E_q, with engineering shears."""
        C = self._F.T * self._F
        strain = {
            v: (C[i, j] - 1) / 2 if i == j else C[i, j] for v in self._voigt for i, j in [PAIRS[v]]
        }
        return {v: strain[v] - self._state[position] for position, v in enumerate(self._voigt)}

    @cached_property
    def _stress(self) -> dict[int, Any]:
        S, D = self._columns(self._voigt)
        return {
            v: self._state[S[i]]
            + sum(self._state[c] * self._strain[w] for c, w in zip(D[i], self._voigt, strict=True))
            for i, v in enumerate(self._voigt)
        }

    def _columns(self, components: Any) -> tuple[list[int], list[list[int]]]:
        """Where S_v and D_vw stand in a point's row, for these Voigt components."""
        count = len(self._voigt)
        column = {pair: 2 * count + position for position, pair in enumerate(self._entries)}
        D = [[column.get((v, w)) or column[w, v] for w in components] for v in components]
        return [count + self._voigt.index(v) for v in components], D


def _check(model: Any, F: Any, degree: Any, plane_stress: bool, outside: str) -> Any:
    """The mesh of F, if the arguments make sense."""
    if not isinstance(model, hk.Material):
        raise hk.InputError(
            f"model is a {type(model).__name__}; open a file with hyperkrig_fem.load."
        )
    shapes = [(2, 2)] if plane_stress else [(2, 2), (3, 3)]
    if getattr(F, "ufl_shape", None) not in shapes or not ufl.domain.extract_domains(F):
        raise hk.InputError(
            f"F has the shape {getattr(F, 'ufl_shape', np.shape(F))}; it must be a UFL expression of "
            f"shape {' or '.join(map(str, shapes))} on a mesh, such as Identity(d) + grad(u)."
        )
    if not isinstance(degree, int | np.integer) or degree < 0:
        raise hk.InputError(f"quadrature_degree is {degree!r}; it must be a whole number.")
    if outside not in ("ignore", "warn", "raise"):
        raise hk.InputError(f'outside is {outside!r}; use "ignore", "warn" or "raise".')
    domain = ufl.domain.extract_domains(F)[0]
    return dolfinx.mesh.Mesh(domain.ufl_cargo(), domain)


def _own(mesh: Any, cells: ArrayLike | None) -> Indices:
    """The cells that this rank assembles. Ghosts belong to their owner, so none counts twice."""
    owned = owned_cells(mesh)
    if cells is None:
        return owned
    cells = np.asarray(cells)
    present = len(owned) + mesh.topology.index_map(mesh.topology.dim).num_ghosts
    if cells.size and (cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= present):
        raise hk.InputError(
            "cells must be indices of this rank's cells, such as cell_tags.find(1)."
        )
    return owned[np.isin(owned, cells)]
