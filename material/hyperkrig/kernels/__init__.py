"""Compiled loops. They trust their input, which the models check."""
