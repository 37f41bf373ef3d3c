"""From the F or the C that a script gives to the tensors that a material works with.

tensors.py     those tensors, in UFL
factoring.py   an F for a given C
probing.py     what a script's F or C is like, found by evaluating it at a random state
validation.py  the refusal of one that cannot be a deformation
"""
