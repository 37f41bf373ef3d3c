"""Meshes with their groups, from files or from a box."""
