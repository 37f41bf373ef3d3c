"""The sections of a Gmsh file, each as a stream of numbers."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Array, Labels

_START = re.compile(rb"\$(\w+)[ \t]*\r?\n")
_ONCE = ("Nodes", "Elements", "Entities", "PartitionedEntities")
"""The sections that a file may have only once."""


@dataclass
class NumberStream:
    """The numbers of one section, in text or binary. Each method consumes the next ones.

    It raises ValueError if there are too few.
    """

    raw: bytes
    binary: bool = False
    endian: str = "<"
    size_type: str = "u8"
    """The dtype of the file's size_t."""
    _at: int = 0
    """The position: in bytes if the file is binary, and in numbers if it is text."""

    def count(self) -> int:
        """Read the count that opens a section of version 2, which is a line of text even in binary."""
        line, _, self.raw = self.raw.lstrip().partition(b"\n")
        return int(line)

    def floats(self, count: int) -> Array:
        return self._take("f8", count).astype(float)

    def ints(self, count: int) -> Labels:
        return self._take("i4", count).astype(np.int64)

    def sizes(self, count: int) -> Labels:
        return self._take(self.size_type, count).astype(np.int64)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def rest(self) -> Labels:
        """Read all the remaining numbers as integers."""
        left = (len(self.raw) - self._at) // 4 if self.binary else len(self._text) - self._at
        return self.ints(left)

    def labelled_points(self, count: int, width: int = 3) -> tuple[Labels, Array]:
        """Read `count` nodes, each a label and `width` coordinates."""
        if not self.binary:
            rows = self.floats(count * (width + 1)).reshape(count, width + 1)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        record = np.dtype([("label", self.endian + "i4"), ("x", self.endian + "f8", width)])
        records = np.frombuffer(self.raw, record, count, self._at)
        self._at += records.nbytes
        return records["label"].astype(np.int64), records["x"].astype(float)

    def finish(self) -> None:
        """Raise if any numbers are left over."""
        if self.raw[self._at :].strip() if self.binary else self._at != len(self._text):
            raise ValueError("a section holds more numbers than it says")

    @cached_property
    def _text(self) -> Array:
        return np.array(self.raw.split(), dtype=float)

    def _take(self, kind: str, count: int) -> Array:
        """Read `count` numbers, which in a binary file have the dtype `kind`."""
        if self.binary:
            values = np.frombuffer(self.raw, self.endian + kind, count, self._at)
        else:
            values = self._text[self._at : self._at + count]
        if len(values) != count:
            raise ValueError("a section holds fewer numbers than it says")
        self._at += values.nbytes if self.binary else count
        return values


def sections(raw: bytes) -> tuple[float, dict[str, NumberStream]]:
    """Return the file's version, and its sections by name."""
    if not raw[:200].lstrip().startswith(b"$") or b"$MeshFormat" not in raw:
        raise hk.InputError("this is not a Gmsh file: it does not start with $MeshFormat.")
    if b"\n" not in raw:
        raw = raw.replace(b"\r", b"\n")
    bodies: dict[str, bytes] = {}
    at = 0
    while start := _START.search(raw, at):
        name, end = start[1].decode(), raw.find(b"$End" + start[1], start.end())
        if end < 0:
            raise hk.InputError("the file is truncated. Export the mesh again.")
        if name in bodies and name in _ONCE:
            raise hk.InputError(f"it has two ${name} sections. Export the mesh again from Gmsh.")
        bodies[name], at = bodies.get(name, b"") + raw[start.end() : end], end + 4
    if "ParametricNodes" in bodies:
        raise hk.InputError("it has $ParametricNodes. Export it without parametric coordinates.")
    line, _, one = bodies["MeshFormat"].lstrip().partition(b"\n")
    version, binary, size = map(float, line.split())
    if int(version) not in (2, 4):
        raise hk.InputError(f"it is of version {version:g}. Export it as version 2.2 or 4.1.")
    if binary and size not in (4, 8):
        raise hk.InputError(f"its $MeshFormat gives a data size of {size:g}, and not 4 or 8.")
    endian = ">" if one.startswith(b"\0\0\0\1") else "<"
    return version, {
        name: NumberStream(body, bool(binary), endian, f"u{size:.0f}")
        for name, body in bodies.items()
    }
