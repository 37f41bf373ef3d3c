"""A script's way through the history of a material with memory.

`script_steps.py` tells when a time step begins, and catches a forgotten `dt` or `commit()`.
`time_scales.py` compares the rates and times with those of the tests.
"""
