"""Checking a model: the findings, their plots, and the page that shows them."""
