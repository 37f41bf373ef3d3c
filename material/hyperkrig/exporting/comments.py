"""Comments for exported files, which stay comments whatever users have called their tests and units."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

_WIDTH = 72
"""The last column of fixed-form Fortran."""
_PLAIN = str.maketrans({"\\": "/", "μ": "u", "−": "-", "–": "-"})


def comment(paragraphs: Iterable[str], prefix: str) -> str:
    """Return the paragraphs as wrapped lines of printable ASCII that each start with the prefix.

    A paragraph keeps its indent.
    """
    lines = []
    for paragraph in paragraphs:
        indent = prefix + " " * min(len(paragraph) - len(paragraph.lstrip(" ")), 8)
        lines += textwrap.wrap(
            _sanitised(paragraph).strip(),
            _WIDTH,
            initial_indent=indent,
            subsequent_indent=indent,
            break_on_hyphens=False,
        ) or [prefix.rstrip()]
    return "\n".join(lines)


def _sanitised(text: str) -> str:
    """Return the text in ASCII, without the sequences that a C preprocessor acts on.

    Abaqus runs one over Fortran too.
    """
    letters = unicodedata.normalize("NFKD", text).translate(_PLAIN)
    text = "".join(
        c if " " <= c <= "~" else " " if c.isspace() else f"<U+{ord(c):04X}>"
        for c in letters
        if not unicodedata.combining(c)
    )
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text)
