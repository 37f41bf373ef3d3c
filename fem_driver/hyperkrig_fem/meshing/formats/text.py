"""The text of a mesh file, however an editor saved it."""

import codecs


def unmarked(raw: bytes) -> bytes:
    """Without a byte-order mark, and with wide characters as UTF-8. Other bytes stay as they are."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace").encode()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace").encode()
    for zeros, encoding in ((raw[1:8:2], "utf-16-le"), (raw[:8:2], "utf-16-be")):
        if zeros == bytes(4):
            return raw.decode(encoding, "replace").encode()
    return raw.removeprefix(codecs.BOM_UTF8)


def decoded(raw: bytes) -> str:
    """Only names depend on the code page, and a name that is misread is not found."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
