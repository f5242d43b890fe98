"""Reconcile the visits of whole elements, so that they tile the embedded part exactly once."""

import math

import numpy as np

from dolfinx_bts._jit import kernel
from dolfinx_bts._types import Flags, Floats, Ints
from dolfinx_bts.intersection._visits import TOUCHING

# Claims on a piece that are weaker than any visit's grade: a reserve is honoured wherever
# nothing better lies, a bridge only where it closes a gap.
_RESERVE, _BRIDGE, _OUTSIDE = TOUCHING + 1, TOUCHING + 2, TOUCHING + 3


@kernel
def _snap(element: Ints, xi: Floats, play: Floats, priority: Ints, target: Ints) -> None:
    """Move each bound to the nearest cut within its play, or else make it a cut.

    The bounds are sorted by element and xi, and take their turns in the order ``priority``.
    ``target`` is -1 on entry, and gets the bound that stands for each one's cut. An element's
    end attracts nothing, so that a sliver keeps its length.
    """
    for turn in range(len(priority)):
        n = priority[turn]
        best, nearest = n, math.inf
        for step in range(-1, 2, 2):
            other = n + step
            while 0 <= other < len(xi) and element[other] == element[n]:
                distance = abs(xi[other] - xi[n])
                if distance > play[n] or distance >= nearest:
                    break
                if target[other] == other and (distance == 0.0 or abs(xi[other]) < 1.0):
                    best, nearest = other, distance
                other += step
        target[n] = best


def _merge_cuts(element: Ints, xi: Floats, play: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the cut of each bound, and each cut's element and xi, in ascending order."""
    order = np.lexsort((play, xi, element))
    element, xi, play = element[order], xi[order], play[order]
    # The best defined crossings become cuts first, and bounds that are no crossings last.
    priority = np.argsort(np.where(play < 0.0, np.inf, play), kind="stable")
    target = np.full(len(xi), -1)
    _snap(element, xi, np.abs(play), priority, target)
    is_cut = target == np.arange(len(xi))
    cuts = np.empty_like(target)
    cuts[order] = (np.cumsum(is_cut) - 1)[target]
    return cuts, element[is_cut], xi[is_cut]


def _claims(
    element: Ints, grade: Ints, bounds: Floats, play: Floats
) -> tuple[Floats, Ints, Ints, Ints]:
    """Return the xi of all cuts, and a visit, a piece and a strength for each claim.

    Piece i runs from cut i to cut i + 1. Nothing claims the one from an element to the next.
    """
    # Where a mere touch fades, the curve is tangent to a face. That makes no cut: such a visit
    # can only be a reserve, between the cuts of others.
    fades = (grade == TOUCHING)[:, None] & (play < 0.0)
    cuts = np.tile([bounds.size, -1], (len(bounds), 1))
    cuts[~fades], cut_element, xi = _merge_cuts(
        element[np.nonzero(~fades)[0]], bounds[~fades], play[~fades]
    )

    # Complex numbers are ordered by their real part, then by their imaginary part.
    keys, reach = cut_element + 1j * xi, bounds + np.abs(play) * [-1, 1]
    reach = element[:, None] + 1j * np.clip(reach, np.nextafter(-1, 0), np.nextafter(1, 0))
    first = np.minimum(np.searchsorted(keys, reach[:, 0], "left"), cuts[:, 0])
    last = np.maximum(np.searchsorted(keys, reach[:, 1], "right") - 1, cuts[:, 1])
    lengths = np.maximum(last - first, 0)
    visit = np.repeat(np.arange(len(cuts)), lengths)
    piece = np.arange(len(visit)) + (first - np.cumsum(lengths) + lengths)[visit]

    middle = (xi[piece] + xi[piece + 1]) / 2
    before_merging = (bounds[visit, 0] < middle) & (middle < bounds[visit, 1])
    after_merging = (cuts[visit, 0] <= piece) & (piece < cuts[visit, 1])
    claim = np.select([after_merging, before_merging], [grade[visit], _RESERVE], _BRIDGE)
    return xi, visit, piece, claim


def _runs(starts: Flags) -> tuple[Ints, Ints]:
    """Return the first and the last index of the runs that begin at ``starts``."""
    return np.flatnonzero(starts), np.flatnonzero(np.roll(starts, -1))


def _drop_open_bridges(best: Ints, xi: Floats) -> None:
    """Mark as outside the bridges that do not end, on both sides, inside or with the element."""
    first, last = _runs(np.diff(best, prepend=-1) != 0)
    after = (last + 1) % len(best)
    is_open = (best[first - 1] == _OUTSIDE) & (xi[first] > -1.0)
    is_open |= (best[after] == _OUTSIDE) & (xi[after] < 1.0)
    best[np.repeat(is_open & (best[first] == _BRIDGE), last - first + 1)] = _OUTSIDE


def tile(
    element: Ints, cell: Ints, grade: Ints, bounds: Floats, play: Floats
) -> tuple[Ints, Floats, Floats]:
    """Turn all the visits of some elements, in any order, into segments.

    The piece between two cuts goes, in equal shares, to the cells with the best claim on it.
    ``cell`` is any number that tells the cells of all ranks apart.

    Returns:
        For each segment a visit of its element to its cell, its bounds, and its share.
    """
    xi, visit, piece, claim = _claims(element, grade, bounds, play)
    best = np.full(len(xi), _OUTSIDE)
    np.minimum.at(best, piece, claim)
    _drop_open_bridges(best, xi)

    kept = np.flatnonzero(claim == best[piece])
    kept = kept[np.lexsort((piece[kept], cell[visit[kept]]))]
    # Where two visits to one cell have come to overlap, the cell counts once.
    kept = kept[np.diff([piece[kept], cell[visit[kept]]], prepend=-1).any(axis=0)]
    visit, piece = visit[kept], piece[kept]
    holders = np.bincount(piece)[piece]
    starts = np.diff([element[visit], cell[visit], holders], prepend=-1).any(axis=0)
    first, last = _runs(starts | (xi[piece] != np.roll(xi[piece + 1], 1)))
    bounds = np.column_stack([xi[piece[first]], xi[piece[last] + 1]])
    return visit[first], bounds, 1.0 / holders[first]
