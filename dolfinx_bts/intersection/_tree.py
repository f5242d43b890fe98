"""A bounding box tree that is searched with cubic curves or with points.

A curve is (5, 3): a base point, and the coefficients of 1, xi, xi^2, xi^3 from there. Its
range of xi narrows on the way down the tree, so a long curve meets only the boxes along it.
"""

import numpy as np

from dolfinx_bts._jit import inlined, kernel
from dolfinx_bts._types import Floats, Ints

_MORTON_BITS = 21
_MAX_DEPTH = 64


@inlined
def clip_to_slab(
    c0: float, c1: float, c2: float, c3: float, width: float, start: float, end: float
) -> tuple[float, float]:
    """Narrow a range of xi, keeping all of it where the cubic c lies in [0, width].

    The range comes back reversed if there is no such place.
    """
    middle, half = 0.5 * (start + end), 0.5 * (end - start)
    bend = (c2 + 3.0 * c3 * middle) * half * half
    value = c0 + middle * (c1 + middle * (c2 + middle * c3)) + 0.5 * bend - 0.5 * width
    slope = c1 + middle * (2.0 * c2 + 3.0 * c3 * middle)
    reach = 0.5 * (width + abs(bend)) + abs(c3) * half * half * half
    if abs(value) > reach + abs(slope) * half:
        return 1.0, -1.0
    if abs(value) + abs(slope) * half <= reach:
        return start, end
    middle, half = middle - value / slope, reach / abs(slope)
    return max(start, middle - half), min(end, middle + half)


@kernel
def _search(
    boxes: Floats, curves: Floats, padding: Floats, stack: Ints, ranges: Floats, found: Ints
) -> int:
    """Count the pairs (curve, leaf) that may meet, and store as many as ``found`` holds."""
    count, leaves = 0, len(boxes) // 2
    for n in range(len(curves)):
        stack[0], ranges[0, 0], ranges[0, 1] = 1, -1.0, 1.0
        top = 0
        while top >= 0:
            node, start, end = stack[top], ranges[top, 0], ranges[top, 1]
            for i in range(3):
                offset = curves[n, 0, i] - boxes[node, 0, i] + padding[n]
                width = boxes[node, 1, i] - boxes[node, 0, i] + 2.0 * padding[n]
                if curves.shape[1] > 1 and width >= 0.0:
                    offset += curves[n, 1, i]
                    start, end = clip_to_slab(
                        offset, curves[n, 2, i], curves[n, 3, i], curves[n, 4, i], width, start, end
                    )
                elif not 0.0 <= offset <= width:
                    start, end = 1.0, -1.0
                if start > end:
                    break
            if start > end:
                top -= 1
            elif node >= leaves:
                if count < len(found):
                    found[count, 0], found[count, 1] = n, node - leaves
                count += 1
                top -= 1
            else:
                for child in range(2):
                    stack[top + child] = 2 * node + child
                    ranges[top + child, 0], ranges[top + child, 1] = start, end
                top += 1
    return count


def _morton_order(points: Floats) -> Ints:
    """Order points (n, 3) so that neighbours in the list are close in space."""
    points = points - points.min(axis=0)
    grid = (points * ((2**_MORTON_BITS - 1) / (points.max() or 1.0))).astype(np.int64)
    spread = sum((np.arange(128) >> bit & 1) << 3 * bit for bit in range(7))
    codes = sum(np.take(spread, grid >> bit & 127) << 3 * bit for bit in range(0, _MORTON_BITS, 7))
    return np.argsort(codes @ np.array([1, 2, 4]))


class BoxTree:
    """A complete binary tree over boxes with the corners ``lower`` and ``upper`` (n, 3)."""

    def __init__(self, lower: Floats, upper: Floats):
        self._order = _morton_order(lower + upper) if len(lower) else np.empty(0, dtype=np.int64)
        level = 1 << max(len(lower) - 1, 0).bit_length()
        # Node i has the children 2 i and 2 i + 1. Spare leaves are empty boxes.
        self._boxes = boxes = np.empty((2 * level, 2, 3))
        boxes[:, 0], boxes[:, 1] = np.inf, -np.inf
        boxes[level : level + len(lower)] = np.stack([lower, upper], axis=1)[self._order]
        while level > 1:
            left, right = boxes[level : 2 * level : 2], boxes[level + 1 : 2 * level : 2]
            boxes[level // 2 : level, 0] = np.minimum(left[:, 0], right[:, 0])
            boxes[level // 2 : level, 1] = np.maximum(left[:, 1], right[:, 1])
            level //= 2

    def candidates(self, curves: Floats, padding: Floats) -> tuple[Ints, Ints]:
        """Pair curves (n, 5, 3) or points (n, 1, 3) with the boxes within ``padding`` (n,).

        Returns:
            The index of the curve, ascending, and of the box. No pair comes twice.
        """
        stack, ranges = np.empty(_MAX_DEPTH, dtype=np.int64), np.empty((_MAX_DEPTH, 2))
        count = 16 * len(curves)
        while True:
            found = np.empty((count, 2), dtype=np.int64)
            count = _search(self._boxes, curves, padding, stack, ranges, found)
            if count <= len(found):
                return found[:count, 0].copy(), self._order[found[:count, 1]]
