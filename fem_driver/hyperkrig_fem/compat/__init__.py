"""All code that patches DOLFINx or PETSc, or uses their private parts.

It knows nothing of materials: callers hand it callbacks and opaque tags. Each function says why no
public interface would do. tests/fem/test_compat.py fails if what it relies on changes, and
docs/script-checks.md lists the pieces for users.
"""
