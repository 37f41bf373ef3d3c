"""A wrapper of DOLFINx's form compiler, and a tag that stays with a compiled form.

A compiled `fem.Form` does not keep the UFL that it was made from, and UFL does not tell a
coefficient that it is being compiled. So the only place to see a script's UFL is
`dolfinx.jit.ffcx_jit`, through which `fem.form` and `fem.Expression` both compile.
"""

from collections.abc import Callable
from functools import cache, wraps

from mpi4py import MPI

import ufl
from dolfinx import fem, jit
from ufl.core.expr import Expr

from hyperkrig_fem.compat.forms import replace_kernels
from hyperkrig_fem.runtime.arrays import Array

type CompilerOptions = dict[str, object] | None
"""The `form_compiler_options` or the `jit_options` of `fem.form`."""
type Compilable = ufl.Form | tuple[Expr, Array]
"""A form, or an expression with the reference points at which it is to be evaluated."""


class _TaggedCode(tuple[str | None, ...]):
    """FFCx's generated code with a tag on it.

    The wrapper never sees the `fem.Form`, which is built after it returns. But DOLFINx stores the
    returned code unchanged as `Form.code`, so a tag on the code lives as long as the form.
    """

    tag: object


@cache
def observe_compiler(
    observer: Callable[[Compilable, CompilerOptions, CompilerOptions], object],
) -> None:
    """Call `observer` before everything that DOLFINx compiles from now on.

    The observer gets the UFL, the form compiler's options and the JIT options. It may raise to
    refuse them. If it returns anything but None, that becomes the compiled form's tag, for
    `tag_of`. The UFL is compiled unchanged. A second call with the same observer does nothing.
    """
    original = jit.ffcx_jit

    @wraps(original)
    def ffcx_jit(
        comm: MPI.Comm,
        source: Compilable,
        form_compiler_options: CompilerOptions = None,
        jit_options: CompilerOptions = None,
    ) -> tuple[object, object, object]:
        tag = observer(source, form_compiler_options, jit_options)
        options = {"form_compiler_options": form_compiler_options, "jit_options": jit_options}
        compiled, module, code = original(comm, source, **options)
        if tag is not None:
            code = _TaggedCode(code)
            code.tag = tag
        return compiled, module, code

    jit.ffcx_jit = ffcx_jit


@cache
def before_use(callback: Callable[[object], None]) -> None:
    """Call `callback(tag)` before each use of a tagged form or expression, from now on.

    DOLFINx has no hook in its assemblers, and other libraries, such as dolfinx_mpc, have their own.
    But each of them must fetch the private `_cpp_object`, so that becomes a property. One assembly
    fetches it several times, and so does a query such as `Form.rank`. Call this with one callback only.
    """

    def fetch(compiled: fem.Form | fem.Expression) -> object:
        if (tag := tag_of(compiled)) is not None:
            callback(tag)
        return vars(compiled)["_cpp_object"]

    def store(compiled: fem.Form | fem.Expression, cpp_object: object) -> None:
        vars(compiled)["_cpp_object"] = cpp_object

    fem.Form._cpp_object = fem.Expression._cpp_object = property(fetch, store)


def tag_of(form: fem.Form | fem.Expression) -> object:
    """Return the tag of a compiled form or expression, or None if it has none."""
    return form.code.tag if isinstance(form.code, _TaggedCode) else None


def tagged(form: fem.Form, tag: object) -> fem.Form:
    """Return a tagged form that assembles as `form` does. It is for forms that FFCx did not compile."""
    copy = fem.Form(None, code=_TaggedCode())
    copy.code.tag = tag
    replace_kernels(copy, form)
    return copy
