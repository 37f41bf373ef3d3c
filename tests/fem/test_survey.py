"""A few jobs of the survey in benchmarks/."""

import sys

import pytest

from hosts import tool
from jobs import ROOT, run


@pytest.mark.slow
def test_no_job_of_a_small_survey_is_off_in_silence():
    tool("ccx")
    jobs = 2, 4, 6, 16, 44, 151
    out, _ = run(sys.executable, ROOT / "benchmarks/survey.py", "--only", *jobs)
    for verdict in ("good.", "off, and warned.", "off, as its mesh error shows."):
        assert f": {verdict}" in out
    assert "differ from CalculiX" in out and "Of 3 good jobs, 0 got a warning" in out
