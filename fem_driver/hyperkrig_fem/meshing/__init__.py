"""Meshes with their groups, from files or from a box.

On rank 0, a reader in `formats` gives `Elements`, and `body` checks the cells and completes them.
`distribute` makes a `TaggedMesh` of them on all ranks, which has `selection` resolve a group when a
job uses it. `read` is the entry point.
"""
