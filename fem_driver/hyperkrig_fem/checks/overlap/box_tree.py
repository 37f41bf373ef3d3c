"""Finding the pieces of surface that may meet in a step, with a hierarchy of bounding boxes.

A piece's `bounds` are (2, 3, dimension): the least and the greatest of its coordinates before the step,
of its coordinates after it, and of its normal after it. DOLFINx's tree has only boxes that stand still,
so it would pair each piece with all that it sweeps past, its own neighbours too.
"""

from collections.abc import Iterator

import numpy as np

from hyperkrig_fem.runtime.arrays import Array, Labels, Mask

FACING = 0.3
"""Only pieces whose normals have a smaller scalar product can be the first to meet. Zero would do, but
for rounding at right angles."""
_TOP = 16
"""The number of boxes at the top of a tree."""
_CHUNK = 20_000
"""The number of pairs that are in memory at once, at each level."""


def spatial_order(centres: Array) -> Labels:
    """Return the leaves of a tree, by splitting points at the median again and again.

    The length is a power of two. The number of points stands for an empty leaf.
    """
    count = len(centres)
    order = np.arange(max(_TOP, 1 << (count - 1).bit_length())).clip(max=count)[None]
    padded = np.vstack([centres, np.full(centres.shape[1], np.nan)]).T
    while order.shape[1] > 1:
        x = padded[:, order]
        widths = np.nan_to_num(np.fmax.reduce(x, axis=2) - np.fmin.reduce(x, axis=2))
        ranks = np.argsort(x[widths.argmax(axis=0), np.arange(len(order))])  # NaN sorts last.
        order = np.take_along_axis(order, ranks, axis=1).reshape(2 * len(order), -1)
    return order.ravel()


class BoxTree:
    """A binary tree over the bounds of some pieces, (pieces, 2, 3, dimension).

    Attributes:
        levels: The bounds at each level from the leaves up, (2, 3, dimension, boxes). NaN is empty.
    """

    def __init__(self, bounds: Array, order: Labels | None = None) -> None:
        self._order = spatial_order(bounds[:, 0, 1]) if order is None else order
        padded = np.concatenate([bounds, np.full((1, *bounds.shape[1:]), np.nan)])
        self.levels = [np.ascontiguousarray(np.moveaxis(padded[self._order], 0, -1))]
        while self.levels[-1].shape[-1] > _TOP:
            left, right = self.levels[-1][..., ::2], self.levels[-1][..., 1::2]
            self.levels.append(np.array([np.fmin(left[0], right[0]), np.fmax(left[1], right[1])]))

    @property
    def top(self) -> Array:
        """The bounds of the few largest boxes, in the layout of the pieces' bounds."""
        return np.moveaxis(self.levels[-1], -1, 0)

    def pairs(self, other: "BoxTree") -> Iterator[tuple[Labels, Labels]]:
        """Yield, in chunks, the pieces here and there that may meet. Within one tree a pair comes once."""
        pending = [
            (len(self.levels) - 1, len(other.levels) - 1, *np.divmod(np.arange(_TOP**2), _TOP))
        ]
        while pending:
            here, there, i, j = pending.pop()
            if other is self:
                i, j = i[i <= j], j[i <= j]
            kept = _may_meet(self.levels[here].take(i, -1), other.levels[there].take(j, -1))
            i, j = i[kept], j[kept]
            if not (here or there):
                if len(i):
                    yield self._order[i], other._order[j]  # noqa: SLF001
                continue
            if here:
                here, i, j = here - 1, np.concatenate([2 * i, 2 * i + 1]), np.concatenate([j, j])
            if there:
                there, i, j = there - 1, np.concatenate([i, i]), np.concatenate([2 * j, 2 * j + 1])
            for start in range(0, len(i), _CHUNK):
                pending.append((here, there, i[start : start + _CHUNK], j[start : start + _CHUNK]))


def _may_meet(a: Array, b: Array) -> Mask:
    """Whether boxes may face each other, with no axis that parts them both before and after the step."""
    above, below = a[0, :2] > b[1, :2], b[0, :2] > a[1, :2]
    apart = ((above[0] & above[1]) | (below[0] & below[1])).any(axis=0)
    least_product = (a[:, None, 2] * b[None, :, 2]).min(axis=(0, 1)).sum(axis=0)
    return ~apart & (least_product < FACING)
