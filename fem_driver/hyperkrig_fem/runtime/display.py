"""HTML for notebooks."""

from collections.abc import Iterable
from html import escape


def html_table(rows: Iterable[tuple[str, str]]) -> str:
    """Return a table of names and values, both as plain text.

    The classes keep MathJax from reading a name with $ in it as a formula.
    """
    left = '<{0} style="text-align: left">{1}</{0}>'.format
    cells = (f"<tr>{left('th', escape(a))}{left('td', escape(b))}</tr>" for a, b in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(cells)}</table>'
