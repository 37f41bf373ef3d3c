"""Experimental design: which further lab test would most reduce the uncertainty of some results."""
