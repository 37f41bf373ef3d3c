"""Checking a model: the findings, their plots, and the HTML page that shows them."""
