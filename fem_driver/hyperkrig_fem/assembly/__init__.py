"""The fused kernel, which assembles a material's term faster than FFCx's code, and forms that use it.

    kernel.py, intrinsics.py   the kernel, in Numba
    terms.py                   a material's internal virtual work, as a call of that kernel
    composite.py               one DOLFINx form from such terms and a form that FFCx compiled
    splitting.py               finding these terms in a script's UFL, with identity_testing.py
    fusing.py                  compiling a script's form in that way

A job builds its terms directly, and so needs neither of the last two.
"""
