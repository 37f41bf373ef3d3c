"""Compiling a script's form with the fused kernel for its materials' terms, and FFCx for the rest."""

from collections.abc import Iterable

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import DTypeLike
from ufl.classes import CoordinateDerivative, Zero

from hyperkrig_fem.assembly.composite import Part, compose
from hyperkrig_fem.assembly.splitting import terms_of
from hyperkrig_fem.assembly.terms import InternalWork
from hyperkrig_fem.compat.compiler import CompilerOptions, tagged
from hyperkrig_fem.compat.forms import replace_kernels
from hyperkrig_fem.material.checks import misuse
from hyperkrig_fem.material.checks.origins import Origin
from hyperkrig_fem.material.state import states_in, without_states
from hyperkrig_fem.runtime.arrays import Mask
from hyperkrig_fem.runtime.expressions import cell_integrals, cells_under

FEWEST_POINTS = 10_000
"""The number of quadrature points from which fusing saves more time than compiling again costs."""

type Nested[T] = T | list[Nested[T]] | None


def form(
    form: ufl.Form | Iterable[object] | None,
    *,
    dtype: DTypeLike = np.float64,
    form_compiler_options: CompilerOptions = None,
    jit_options: CompilerOptions = None,
    entity_maps: list[object] | None = None,
) -> Nested[fem.Form]:
    """Compile as `dolfinx.fem.form` does, with the fused kernel for each material's term that suits it.

    The result can go to any of DOLFINx's assemblers. Collective.
    """

    def compiled(part: object) -> Nested[fem.Form]:
        if isinstance(part, list | tuple):
            return [compiled(item) for item in part]
        if isinstance(part, ufl.Form) and (states := states_in(part)):
            misuse.check_form(part)
            if dtype == np.float64 and (fused := _fused(part, form_compiler_options, jit_options)):
                return tagged(fused, Origin(part, states, fused=True))
        options = {"form_compiler_options": form_compiler_options, "jit_options": jit_options}
        return fem.form(part, dtype=dtype, entity_maps=entity_maps, **options)

    return compiled(form)


def fuse_in_place(compiled: fem.Form, origin: Origin) -> None:
    """Switch a compiled form to the fused kernel, if it is large enough and has a term for it. Collective."""
    points = sum(state.rows.size for state in origin.states)
    if origin.fused or origin.states[0].points.mesh.comm.allreduce(points) < FEWEST_POINTS:
        return
    if fused := _fused(origin.form, origin.form_compiler_options, origin.jit_options):
        replace_kernels(compiled, fused)
        origin.fused = True


def _fused(whole: ufl.Form, compiler: CompilerOptions, jit: CompilerOptions) -> fem.Form | None:
    """Compile a form with its materials' terms fused. Return None if the kernel can take none of them."""
    arguments, mesh = whole.arguments(), states_in(whole)[0].points.mesh
    functions = (*arguments, *whole.coefficients())
    domains = {*whole.ufl_domains(), *(f.ufl_function_space().ufl_domain() for f in functions)}
    if len(arguments) not in (1, 2) or domains != {mesh.ufl_domain()}:
        return None
    if (compiler or {}).get("part", "full") != "full":
        return None
    # UFL applies a shape derivative later than `cell_integrals` looks.
    if any(isinstance(i.integrand(), CoordinateDerivative) for i in whole.integrals()):
        return None

    # Split the cell integrals into fused terms and other integrals, each with the cells it covers.
    terms: list[tuple[InternalWork, Mask]] = []
    others: list[tuple[ufl.Integral, Mask]] = []
    for integral in cell_integrals(whole):
        covered = cells_under(whole, integral.subdomain_id(), mesh)
        found = terms_of(integral.integrand(), arguments) if states_in(integral) else []
        for term in found:
            terms.append((term, covered & np.isin(range(len(covered)), term.state.points.cells)))
        if found:  # FFCx would have used the material's rule for all of this integrand.
            rule = {"quadrature_degree": found[0].state.points.degree}
            integral = integral.reconstruct(without_states(integral.integrand()), metadata=rule)
        if not isinstance(integral.integrand(), Zero):
            others.append((integral, covered))
    if not terms:
        return None

    # Cells covered by the same terms and integrals are of one kind. Each kind, numbered alike on all
    # ranks, becomes a subdomain, for which FFCx writes one kernel.
    membership = np.array([covered for _, covered in (*terms, *others)]).T
    own, kind_of = np.unique(membership, axis=0, return_inverse=True)
    kinds = sorted(set().union(*mesh.comm.allgather(set(map(tuple, own.tolist())))))
    number = np.array([kinds.index(tuple(row)) for row in own.tolist()], dtype=int)[kind_of]
    subdomains = [(i, np.flatnonzero(number == i).astype(np.int32)) for i in range(len(kinds))]
    rest = [integral for integral in whole.integrals() if integral.integral_type() != "cell"]
    for k, (integral, _) in enumerate(others, start=len(terms)):
        if ids := tuple(i for i, kind in enumerate(kinds) if kind[k]):
            rest.append(integral.reconstruct(subdomain_id=ids, subdomain_data=subdomains))
    parts = [
        Part(term, cells, i)
        for (i, cells), kind in zip(subdomains, kinds, strict=True)
        for (term, _), present in zip(terms, kind, strict=False)
        if present
    ]
    remainder = ufl.algorithms.expand_derivatives(ufl.Form(rest))
    if {integral.integral_type() for integral in remainder.integrals()} & {"vertex", "ridge"}:
        return None  # DOLFINx does not expose the entities of these integrals.
    compiled = None
    if not remainder.empty():
        compiled = fem.form(remainder, form_compiler_options=compiler, jit_options=jit)
    return compose([v.ufl_function_space() for v in arguments], parts, compiled)
