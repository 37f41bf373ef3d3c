"""A learned material with memory: viscous branches and Mullins softening on an equilibrium energy.

    parameters.py  the memory's parameters, with their share of the posterior
    paths.py       histories of deformation, with substeps and traction-free lateral stretches
    response.py    the stress along a history, and its derivatives by the energy and the parameters
    directions.py  the few directions of the posterior that matter for any history
    instantaneous.py  the energy of the virgin material in a step that takes no time, as a formula
    model.py       the public model

The formulas of a time step are in `kernels/memory/`.
"""
