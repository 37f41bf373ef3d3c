"""Pieces of HTML for reports and notebooks. Every text that they take is escaped."""

from collections.abc import Iterable
from html import escape

PLAIN = "tex2jax_ignore mathjax_ignore"
"""The classes that keep a notebook from reading a name with $ in it as a formula."""

type Line = tuple[bool, str]
"""A short statement of a report, after whether it is good news."""


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        opening = f'<{tag} style="text-align: left">'
        return "<tr>" + "".join(f"{opening}{escape(str(c))}</{tag}>" for c in cells) + "</tr>"

    body = row("th", header) + "".join(row("td", cells) for cells in rows)
    return f'<table class="{PLAIN}">{body}</table>'


def listed(names: Iterable[str], most: int = 4) -> str:
    """Join the distinct names with commas. Those beyond the first `most` are only counted."""
    names = list(dict.fromkeys(names))
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def percent(share: float) -> str:
    """Format a share as a percentage: in whole numbers from 10 %, and with two digits below that."""
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def plus_minus(band: float) -> str:
    """Format the half-width of a band, which is relative to the stress."""
    return f"± {percent(band)}" if band < 10 else "more than its stress"
