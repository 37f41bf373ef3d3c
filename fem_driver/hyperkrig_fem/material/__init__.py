"""A model as a material on a mesh. This layer knows of no solver.

From the bottom up:

    deformation/      the script's F or C, in the axes in which the model is evaluated
    inputs.py         what a model is evaluated at: C, the fibres, a law's parameters and the history
    mixed/            the mixed formulation, with a pressure field
    points.py         the quadrature points, with the deformation and the model's response there
    state.py          that response, stored in a DOLFINx function
    mesh_material.py  the stored response as UFL expressions, for use in forms

`fields.py` and `sensitivity.py` compute results from the points. `checks/` guards a script's use of
a material, and `memory/` its time steps. `formula/` is the other way into UFL, which stores nothing.
"""
