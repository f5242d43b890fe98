"""Reconcile the visits of whole elements, so that they tile the embedded part exactly once."""

import math

import numpy as np

from dolfinx_bts._jit import kernel
from dolfinx_bts._types import Flags, Floats, Ints
from dolfinx_bts.intersection._visits import TOUCHING

_OUTSIDE = TOUCHING + 1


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


def _merge_cuts(
    element: Ints, grade: Ints, bounds: Floats, play: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the two cuts of each visit (n, 2), and each cut's element, xi and largest play."""
    element, grade = np.repeat(element, 2), np.repeat(grade, 2)
    xi, play = bounds.ravel(), np.where(np.abs(bounds) == 1.0, 0.0, play).ravel()
    order = np.lexsort((xi, element))
    element, grade, xi, play = element[order], grade[order], xi[order], play[order]
    # The best defined bounds go first. Those without play are on no face, and define nothing.
    vagueness = np.where((play == 0.0) & (np.abs(xi) < 1.0), np.inf, play * 10.0**grade)
    target = np.full(len(xi), -1)
    _snap(element, xi, play, np.argsort(vagueness, kind="stable"), target)
    is_cut = target == np.arange(len(xi))
    cut = (np.cumsum(is_cut) - 1)[target]
    cut_play = np.zeros(is_cut.sum())
    np.maximum.at(cut_play, cut, play)
    cuts = np.empty_like(cut)
    cuts[order] = cut
    return cuts.reshape(-1, 2), element[is_cut], xi[is_cut], cut_play


def _runs(starts: Flags) -> tuple[Ints, Ints]:
    """Return the first and the last index of the runs that begin at ``starts``."""
    return np.flatnonzero(starts), np.flatnonzero(np.roll(starts, -1))


def _drop_touches(best: Ints, xi: Floats) -> None:
    """Mark as outside the stretches that only touch cells, unless they bridge a gap."""
    first, last = _runs(np.diff(best, prepend=-1) != 0)
    open_before = (best[first - 1] == _OUTSIDE) & (xi[first] > -1.0)
    after = (last + 1) % len(best)
    open_after = (best[after] == _OUTSIDE) & (xi[after] < 1.0)
    loose = (best[first] == TOUCHING) & (open_before | open_after)
    best[np.repeat(loose, last - first + 1)] = _OUTSIDE


def _close_gaps(best: Ints, element: Ints, xi: Floats, play: Floats) -> None:
    """Join the two cuts around each gap that is narrower than their play."""
    before, after = _runs(np.diff(best == _OUTSIDE, prepend=best[0] != _OUTSIDE))
    after = np.minimum(after + 1, len(xi) - 1)
    gap = (best[before] == _OUTSIDE) & (best[after] != _OUTSIDE)
    gap &= (element[before] == element[after]) & (best[before - 1] != _OUTSIDE)
    gap &= xi[after] - xi[before] <= 2.0 * np.maximum(play[before], play[after])
    before, after = before[gap], after[gap]
    xi[before] = xi[after] = np.where(play[before] < play[after], xi[before], xi[after])


def tile(
    element: Ints, cell: Ints, grade: Ints, bounds: Floats, play: Floats
) -> tuple[Ints, Floats, Floats]:
    """Turn all the visits of some elements, in any order, into segments.

    The piece between two cuts goes, in equal shares, to the visits of the best grade there.
    ``cell`` is any number that tells the cells of all ranks apart.

    Returns:
        For each segment a visit of its element to its cell, its bounds, and its share.
    """
    if len(element) == 0:
        return np.empty(0, dtype=np.int64), np.empty((0, 2)), np.empty(0)
    cuts, cut_element, xi, cut_play = _merge_cuts(element, grade, bounds, play)

    # Piece i runs from cut i to cut i + 1; the one from an element to the next has no visit.
    lengths = np.maximum(cuts[:, 1] - cuts[:, 0], 0)
    visit = np.repeat(np.arange(len(cuts)), lengths)
    piece = np.arange(len(visit)) + (cuts[:, 0] - np.cumsum(lengths) + lengths)[visit]
    best = np.full(len(xi), _OUTSIDE)
    np.minimum.at(best, piece, grade[visit])
    _drop_touches(best, xi)
    _close_gaps(best, cut_element, xi, cut_play)

    kept = np.flatnonzero(grade[visit] == best[piece])
    kept = kept[np.lexsort((piece[kept], cell[visit[kept]]))]
    # Where two visits to one cell have come to overlap, the cell counts once.
    kept = kept[np.diff([piece[kept], cell[visit[kept]]], prepend=-1).any(axis=0)]
    visit, piece = visit[kept], piece[kept]
    holders = np.bincount(piece)[piece]
    starts = np.diff([element[visit], cell[visit], holders], prepend=-1).any(axis=0)
    first, last = _runs(starts | (xi[piece] != np.roll(xi[piece + 1], 1)))
    bounds = np.column_stack([xi[piece[first]], xi[piece[last] + 1]])
    return visit[first], bounds, 1.0 / holders[first]
