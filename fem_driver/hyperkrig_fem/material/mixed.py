"""The energy of the mixed formulation, in which a pressure field p carries the material's volume.

The model is evaluated at the isochoric strain C̄ and at a volume ratio θ of its own, and p is the
Lagrange multiplier of the volume defect g = J − θ:

    Ψ(C, p) = min over θ of  ψ(θ^(2/3) C̄) − p g + κa/2 g²

The finite elements hold g = 0 only in the mean, which is why they do not lock. θ is eliminated at each
quadrature point. For an incompressible material it is 1, and a bulk modulus κ that the case gives
replaces the model's response to θ by κ/2 (θ − 1)².

The last term is an augmentation: it is zero for the exact solution. Without it, changes of volume that
the pressure's space cannot see have no stiffness at all, and a compressed body buckles into them at far
less than its true load. With a large κa the elements would lock again, but the κa that is needed grows with
the stress. So κa = μ (a (Ī1 / 3)² − b), with the shear modulus μ at rest and the numbers a and b below.
With memory, μ is that of the relaxed material, and `memory/augmentation.py` adds the viscous branches' share.
"""

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material import moduli
from hyperkrig_fem.material.inputs import ModelInputs
from hyperkrig_fem.material.kernels import eliminate_volume, isochoric_part
from hyperkrig_fem.material.kinematics import compile_at
from hyperkrig_fem.material.memory.augmentation import ViscousAugmentation
from hyperkrig_fem.runtime.arrays import PAIRS, Array, Indices
from hyperkrig_fem.runtime.errors import Inadmissible

AUGMENTATION = {1: 0.3, 2: 4.0}
"""The factor a, by the displacement's degree. With 4, quadratic cells of neo-Hookean rubber reach Biot's
limit of 46 % compression, and not 20 %. Linear cells need less, and lock sooner."""
_MOST_AT_REST = 1.0
"""The most that a − b may be. Small strains need little, and more would stiffen a coarse mesh."""
_MOST_VISCOUS = 3.0
"""The most that a may be for the viscous branches, whose share does not grow with strain."""
_ROW, _COLUMN = np.array(PAIRS).T
_TOLERANCE = 1e-7
"""A correction of θ this small is applied to first order, which leaves an error of its square."""


class MixedEnergy:
    """Ψ at the quadrature points of one material. Only the constructor is collective.

    Args:
        pressure: p, in UFL.
        bulk_modulus: κ. It is infinite for an incompressible material, and None for the model's own
            response to a change of volume. It may be changed between solves.
        augmentation: The factor a in κa.

    Attributes:
        defect: At each point, as of its last `response`: g, dg/dE in Voigt form, and dg/dp. The
            pressure's forms are written with it.
    """

    def __init__(
        self,
        pressure: Expr,
        mesh: Mesh,
        degree: int,
        cells: Indices,
        bulk_modulus: float | None,
        augmentation: float,
    ) -> None:
        self.bulk_modulus, self._growth = bulk_modulus, augmentation
        self._relief = max(augmentation - _MOST_AT_REST, 0.0)
        self._mesh, self._cells = mesh, cells
        reference = basix.make_quadrature(mesh.basix_cell(), degree)[0]
        self._pressure = compile_at(pressure, mesh, reference, "The pressure")
        element = basix.ufl.quadrature_element(mesh.basix_cell(), (8,), "default", degree)
        self.defect = fem.Function(fem.functionspace(mesh, element))
        self._rows = self.defect.function_space.dofmap.list[cells]
        self._at_rest: tuple[hk.Material, float, float] | None = None
        self._viscous: ViscousAugmentation | None = None

    def pressure(self, batch: slice) -> Array:
        """Return p, (cells, points)."""
        return self._pressure.eval(self._mesh, self._cells[batch])

    def response(
        self, model: hk.Material, inputs: ModelInputs, batch: slice
    ) -> tuple[Array, Array, Array]:
        """Return the model's ψ, and S and D of Ψ at a fixed pressure. Update `defect`."""
        _, response, defect = self.solve(model, inputs, self.pressure(batch))
        self.defect.x.array.reshape(-1, 8)[self._rows[batch]] = defect
        return response

    def model_C(self, model: hk.Material, inputs: ModelInputs, batch: slice) -> Array:
        """Return θ^(2/3) C̄, at which the model is evaluated."""
        if self.bulk_modulus is None:
            return self.solve(model, inputs, self.pressure(batch))[0]
        return isochoric_part(inputs.C.reshape(-1, 3, 3)).reshape(inputs.C.shape)

    def advanced(self, model: hk.Material, inputs: ModelInputs, batch: slice) -> Array:
        """Return the internal variables at the end of the step: the model's, then the augmentation's."""
        C, _, defect = self.solve(model, inputs, self.pressure(batch))
        internal = inputs.with_C(C).advanced(model)
        if self._viscous is None or inputs.augmentation is None:
            return internal
        own = self._viscous.advanced(inputs.augmentation, inputs.dt, defect[..., :1])
        return np.concatenate([internal, own], axis=-1)

    def variations(
        self, C: Array, model_C: Array, batch: slice, dE: Array, dp: Array
    ) -> tuple[Array, Array]:
        """Return the changes of the model's strain and of κa g² / (2 μ), for changes of E and p.

        dE is (cells, points, count, 6) with engineering shears, and dp is (cells, points, count).
        """
        defect = self.defect.x.array.reshape(-1, 8)[self._rows[batch]]
        g, dg = defect[..., :1], (dE @ defect[..., 1:7, None])[..., 0] + defect[..., 7:] * dp
        J = np.sqrt(np.linalg.det(C))[..., None]
        dJ = J * (dE @ np.linalg.inv(C)[..., _ROW, _COLUMN, None])[..., 0]
        swelling = ((dJ - dg) / (J - g) if self.bulk_modulus is None else 0) - dJ / J
        along_C = C[..., None, _ROW, _COLUMN] * np.where(_ROW == _COLUMN, 1, 2) / 3
        scale = (model_C[..., 0, 0] / C[..., 0, 0])[..., None, None]
        x = np.einsum("...ii", C)[..., None] / 3 / np.cbrt(J**2)
        dx = 2 / 3 * (dE[..., :3].sum(axis=-1) / np.cbrt(J**2) - x * dJ / J)
        of_augmentation = self._growth * x * g * (x * dg + g * dx) - self._relief * g * dg
        return scale * (dE + swelling[..., None] * along_C), of_augmentation

    def solve(
        self, model: hk.Material, inputs: ModelInputs, p: Array
    ) -> tuple[Array, tuple[Array, Array, Array], Array]:
        """Find θ by Newton's method. Return the model's C, then ψ, S and D, then the rows of `defect`."""
        if not self._at_rest or self._at_rest[0] is not model:
            self._at_rest = model, moduli.shear_modulus(model), moduli.bulk_modulus(model)
            factor = min(self._growth, _MOST_VISCOUS)
            self._viscous = ViscousAugmentation(model, factor) if model.viscoelastic else None
        growth, relief = self._growth * self._at_rest[1], self._relief * self._at_rest[1]
        if self._viscous and inputs.augmentation is not None:
            stiffness, remembered = self._viscous.step(inputs.augmentation, inputs.dt)
            relief, p = relief - stiffness, p - remembered
        kappa_a, own = growth - relief, self.bulk_modulus is None
        shape, C, p = inputs.C.shape, inputs.C.reshape(-1, 3, 3), p.ravel()
        C_model = C_bar = isochoric_part(C)
        theta, change, defect = np.ones(len(C)), np.empty(len(C)), np.empty((len(C), 8))
        if own:  # Start from the linear response.
            J = (C[:, 0, 0] / C_bar[:, 0, 0]) ** 1.5
            theta = np.exp(((kappa_a * (J - 1) - p) / (self._at_rest[2] + kappa_a)).clip(-0.5, 0.5))
        for _ in range(30):
            if own:
                C_model = C_bar * np.cbrt(theta**2)[:, None, None]
            psi, S, D = inputs.with_C(C_model.reshape(shape)).respond(model)
            moduli_and_kind = growth, relief, float(self.bulk_modulus or 0), own
            flat = S.reshape(-1, 6), D.reshape(-1, 6, 6)
            eliminate_volume(C, C_model, theta, p, *moduli_and_kind, *flat, change, defect)
            if not own or np.abs(change).max() < _TOLERANCE:
                return C_model.reshape(shape), (psi, S, D), defect.reshape(*shape[:-2], 8)
            if not (defect[:, 7] > 0).all() or not np.isfinite(change).all():
                break
            theta = theta + change.clip(-0.3 * theta, 0.3 * theta)
        raise Inadmissible(
            "No volume balances the pressure: the material is unstable under this change of volume, "
            "or is strained beyond its law's limit."
        )
