"""The readers of mesh files. Each gives `Elements`, directly or by way of `grids`.

The exception is `xdmf_parallel`, which gives a distributed mesh at once.
"""
