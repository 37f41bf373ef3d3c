"""Access to the C++ objects behind DOLFINx's forms, constants and meshes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.mesh import Mesh

from hyperkrig_fem.runtime.arrays import Indices


class CompiledIntegral(NamedTuple):
    """A kernel with the UFCx signature, and the cells or facets that it is called for."""

    kind: fem.IntegralType
    subdomain: int | None
    """The subdomain's number in the UFL form, or None for a kernel that FFCx did not write."""
    address: int
    entities: Indices
    coefficients: list[int]
    """The positions, in the form's list of coefficients, of those that the kernel reads."""


class FormBuilder:
    """A form under construction: the kernels of a compiled form, if one is given, and further ones.

    DOLFINx accepts hand-written kernels only through the constructor of its C++ form, and shows a
    compiled form's kernels only through FFCx's `ufcx_form` struct.

    All kernels of a form get the same two arrays: `w`, with the cell's degrees of freedom of each
    coefficient in turn, and `c`, with the values of each constant in turn.

    Attributes:
        integrals: The form's integrals so far. The caller may add to them and remove from them.
    """

    def __init__(self, base: fem.Form | None) -> None:
        self._base = base
        self.integrals = list(_integrals(base)) if base else []
        self._coefficients = list(base._cpp_object.coefficients) if base else []
        self._constants = list(base._cpp_object.constants) if base else []

    def add_coefficients(self, functions: Sequence[fem.Function]) -> tuple[int, range]:
        """Append coefficients. Return their offset in `w`, and their positions in the form's list."""
        offset = sum(f.function_space.element.space_dimension for f in self._coefficients)
        first = len(self._coefficients)
        self._coefficients += [f._cpp_object for f in functions]
        return offset, range(first, len(self._coefficients))

    def add_constants(self, constants: Sequence[fem.Constant]) -> int:
        """Append constants, and return their offset in `c`."""
        offset = sum(constant.value.size for constant in self._constants)
        self._constants += [constant._cpp_object for constant in constants]
        return offset

    def build(self, spaces: Sequence[fem.FunctionSpace], keep_alive: Sequence[object]) -> fem.Form:
        """Return the form, with one space for each of its arguments.

        The C++ form has only addresses. So their owners, `keep_alive` and the base form, are stored
        in an attribute of the Python form.
        """
        table: dict[fem.IntegralType, list[tuple[object, ...]]] = {}
        for kind, _, address, entities, coefficients in self.integrals:
            listed = table.setdefault(kind, [])
            listed.append((len(listed), address, entities, np.array(coefficients, dtype=np.int8)))
        permutes = bool(self._base and self._base._cpp_object.needs_facet_permutations)
        arguments, mesh = [V._cpp_object for V in spaces], spaces[0].mesh._cpp_object
        inputs, cpp_form = (self._coefficients, self._constants), fem.form_cpp_class(np.float64)
        form = fem.Form(cpp_form(arguments, table, *inputs, permutes, [], mesh))
        form.hyperkrig_keep_alive = [self._base, *keep_alive]
        return form


def _integrals(form: fem.Form) -> Iterator[CompiledIntegral]:
    """Read the integrals of a form that FFCx compiled from its `ufcx_form` struct."""
    ufcx, cast = form.ufcx_form, form.module.ffi.cast
    for kind in fem.IntegralType:
        start, stop = (ufcx.form_integral_offsets[kind.value + k] for k in (0, 1))
        for i in range(start, stop):
            integral = ufcx.form_integrals[i]
            address = int(cast("uintptr_t", integral.tabulate_tensor_float64))
            entities = form._cpp_object.domains(kind, i - start).ravel()
            used = [k for k in range(ufcx.num_coefficients) if integral.enabled_coefficients[k]]
            yield CompiledIntegral(kind, ufcx.form_integral_ids[i], address, entities, used)


def replace_kernels(form: fem.Form, source: fem.Form) -> None:
    """Make `form` assemble with the kernels of `source` from now on.

    A `NonlinearProblem` has bound its forms into its solver's callbacks, and a script may have
    further references. Changing the form object itself is the only way to reach them all.
    """
    form._cpp_object, form.hyperkrig_keep_alive = source._cpp_object, source


def assemble_sum(A: PETSc.Mat, forms: Sequence[fem.Form], bcs: Sequence[fem.DirichletBC]) -> None:
    """Make A the sum of the forms, with zero rows and columns where `bcs` constrain. Collective.

    The public `assemble_matrix` would also flush A and write to the constrained diagonal, for each form.
    """
    conditions = [bc._cpp_object for bc in bcs]
    A.zeroEntries()
    for form in forms:
        packed = fem.pack_constants(form), fem.pack_coefficients(form)
        cpp.fem.petsc.assemble_matrix(A, form._cpp_object, *packed, conditions)
    A.assemble()


def shared_constant(constant: fem.Constant, mesh: Mesh) -> fem.Constant:
    """Return a constant on `mesh` that shares its value with one on another mesh.

    `fem.Expression` takes only one mesh, and a copy would miss the script's later changes of the value.
    """
    shared = fem.Constant(mesh, constant.value)
    shared._cpp_object = constant._cpp_object
    return shared


def mesh_of_domain(domain: ufl.Mesh) -> Mesh:
    """Return the DOLFINx mesh of a UFL domain, which refers only to the C++ mesh, as its cargo."""
    return Mesh(domain.ufl_cargo(), domain)
