"""One time step of a material with memory. docs/memory-theory.md derives the formulas.

    numbers.py  the functions of a number, for every kind of number that the formulas are run with
    maxwell.py  a viscous branch with a neo-Hookean spring and a dashpot
    network.py  a viscous branch that is a transient network of chains
    scalar.py   Mullins softening, and viscous branches that follow the equilibrium energy
    step.py     the whole step at one point, and the layout of the internal variables
    loops.py    the compiled loops: over points for a solver, and over time for a test

Each formula is written once. Kernels run it on SIMD lanes or on floats, training runs it on arrays,
and the exporter traces it.
"""
