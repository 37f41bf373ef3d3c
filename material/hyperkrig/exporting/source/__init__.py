"""A material as C or Fortran source code.

`routines.py` and `domain_check.py` run the material's formulas on the recording numbers of
`tracing.py`. `listing.py` spells the record in a language, and `c.py`, `umat.py` and `uhyper.py`
wrap it for their hosts.
"""
