"""Decoding the text of a mesh file, however an editor saved it."""

import codecs


def without_byte_order_mark(raw: bytes) -> bytes:
    """Remove any byte-order mark, and convert UTF-16 and UTF-32 to UTF-8. Other bytes are unchanged."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace").encode()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace").encode()
    for zeros, encoding in ((raw[1:8:2], "utf-16-le"), (raw[:8:2], "utf-16-be")):
        if zeros == bytes(4):
            return raw.decode(encoding, "replace").encode()
    return raw.removeprefix(codecs.BOM_UTF8)


def decoded(raw: bytes) -> str:
    """Decode as UTF-8, or else as Windows-1252.

    A wrong guess is safe: only names depend on the code page, and a misread name is simply not
    found.
    """
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
