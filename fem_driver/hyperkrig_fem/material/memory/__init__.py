"""What a material with memory needs beyond the internal variables that `QuadraturePoints` keeps.

augmentation.py  the mixed formulation's augmentation, which relaxes with the material
script_steps.py  when a script's time steps begin and end, and its forgotten `dt` or `commit()`
time_scales.py   whether a script's rates and times are far from those of the tests
"""
