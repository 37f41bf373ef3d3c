"""The operations that compat/opaque.py adds to UFL and FFCx."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from hyperkrig_fem.compat import opaque


def test_tables_of_any_length_agree_with_numpy_and_have_no_slope():
    x = np.array([-np.inf, *np.arange(-1, 9, 0.5), np.nextafter(3, 0), np.inf])
    line = mesh.create_unit_interval(MPI.COMM_SELF, len(x))
    f = fem.Function(fem.functionspace(line, ("DG", 0)))
    f.x.array[f.function_space.dofmap.list[:, 0]] = x
    s = ufl.variable(f)
    tables = [(np.arange(n), np.random.default_rng(n).normal(size=n + 1)) for n in range(1, 9)]
    read = [opaque.entry(opaque.interval(s, edges), values) for edges, values in tables]
    parts = ufl.as_vector([*read, opaque.stop_gradient(s), ufl.diff(s + read[0], s)])
    compiled = fem.Expression(parts, np.array([[0.5]]), comm=MPI.COMM_SELF)
    got = compiled.eval(line, np.arange(len(x), dtype=np.int32))[:, 0].T
    wanted = [values[np.searchsorted(edges, x, side="right")] for edges, values in tables]
    np.testing.assert_array_equal(got, [*wanted, x, np.ones_like(x)])


def test_a_forms_signature_tells_tables_apart_and_ufl_can_evaluate_them():
    x = ufl.SpatialCoordinate(mesh.create_unit_interval(MPI.COMM_SELF, 1))[0]
    a, same, other = (
        opaque.entry(opaque.interval(x, [0.5]), [1.0, last]) for last in (2, 2, np.nextafter(2, 3))
    )
    assert (a * ufl.dx).signature() == (same * ufl.dx).signature() != (other * ufl.dx).signature()
    assert [a((0.2,)), a((0.7,))] == [1, 2]
