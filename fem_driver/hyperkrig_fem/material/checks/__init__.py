"""Checks on how a script uses a `QuadratureMaterial`: on its forms, and on its solutions."""
