"""Judge segments by the closed form of their solid and by Basix, not by the code that made them."""

import basix
import numpy as np
from numpy.polynomial import polynomial

from awkward_solids import APEX, HOLE

EPS = np.finfo(float).eps
GAUSS_POINTS = np.polynomial.legendre.leggauss(6)[0]
# From Hermite data to the coefficients of 1, xi, xi^2, xi^3.
TO_POWERS = np.linalg.inv([[1, -1, 1, -1], [0, 1, -2, 3], [1, 1, 1, 1], [0, 1, 2, 3]])


def gathered(mesh, segments):
    """Return the segments of all ranks, with cells numbered as in the input, in a fixed order."""
    cell = mesh.topology.original_cell_index[segments.cell]
    local = segments.element, cell, segments.bounds, segments.share, segments.reference
    fields = [np.concatenate(mesh.comm.allgather(field)) for field in local]
    order = np.lexsort((fields[1], fields[2][:, 0], fields[0]))
    return [field[order] for field in fields]


def _values(coefficients, xi):
    """Evaluate n polynomials (degree + 1, n) at their own points (n, k)."""
    return polynomial.polyval(xi, coefficients[..., None], tensor=False)


def _roots(coefficients):
    """Return (n, degree) points in [-1, 1] that include all changes of sign, by bisection."""
    ends = np.ones((coefficients.shape[1], 1))
    if len(coefficients) == 1:
        return ends[:, :0]
    turns = _roots(polynomial.polyder(coefficients))
    low, high = np.hstack([-ends, turns]), np.hstack([turns, ends])
    sign = np.sign(_values(coefficients, low))
    for _ in range(55):
        middle = (low + high) / 2
        same = np.sign(_values(coefficients, middle)) == sign
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low


def _own_coordinates(solid, curves):
    """Return the curves as three polynomials, in the coordinates where the solid is a cube."""
    moved = curves - solid.offset * np.array([1, 0, 1, 0])[:, None]
    x, y, z = (TO_POWERS @ moved @ solid.rotation / solid.size).T
    if solid.arch:
        from_apex = x - APEX * np.eye(4, 1)
        z = np.vstack([z, np.zeros((3, len(curves)))])
        for power, coefficient in enumerate(from_apex):
            z[power : power + 4] += solid.arch * coefficient * from_apex
    return x, y, z


def embedded_measure(solid, curves, growth, on_surface):
    """Return how much of [-1, 1] lies in the solid when that has grown by ``growth`` (n,).

    A curve that stays within ``on_surface`` of a side's plane counts as being behind it.
    """
    x, y, z = _own_coordinates(solid, curves)
    sides = [(x, 0, 1), (x, 1, -1), (y, 0, 1), (y, 1, -1), (z, 0, 1), (z, 1, -1)]
    if solid.hole:
        sides += [((x, y)[i], HOLE[i, j], 2 * j - 1) for i in range(2) for j in range(2)]
    depths = [sign * (p - level * np.eye(len(p), 1)) for p, level, sign in sides]
    for depth in depths:
        depth[0] += np.where(np.abs(depth).sum(axis=0) <= on_surface, 1.0, growth)
    ends = np.tile([-1.0, 1.0], (len(curves), 1))
    cuts = np.sort(np.hstack([ends, *map(_roots, depths)]))
    behind = np.array([_values(depth, (cuts[:, 1:] + cuts[:, :-1]) / 2) >= 0 for depth in depths])
    inside = behind[:6].all(axis=0) & (behind[6:].any(axis=0) | (not solid.hole))
    return (np.diff(cuts) * inside).sum(axis=1)


def _depths(solid, reference, jacobian):
    """Return the distance of each point from its cell's surface, negative outside."""
    cell_type = solid.element.cell_type
    normals = basix.cell.facet_outward_normals(cell_type)
    corners = basix.geometry(cell_type)[[face[0] for face in basix.topology(cell_type)[2]]]
    levels = (normals * corners).sum(axis=1) - reference @ normals.T
    return (levels / np.linalg.norm(normals @ np.linalg.inv(jacobian), axis=2)).min(axis=1)


def _coverage_faults(element, cell, bounds, share):
    """Return the elements that are not covered exactly once, and those with a needless cut."""
    owner, xi = np.repeat(element, 2), bounds.ravel()
    order = np.lexsort((xi, owner))
    coverage = np.cumsum(np.outer(share, [1, -1]).ravel()[order])[:-1]
    wrong = (np.diff(xi[order]) > 0) & (np.minimum(abs(coverage), abs(coverage - 1)) > 1e-9)
    order_in_cell = np.lexsort((bounds[:, 0], cell, element))
    before, after = order_in_cell[:-1], order_in_cell[1:]
    needless = (element[before] == element[after]) & (cell[before] == cell[after])
    needless &= (bounds[before, 1] == bounds[after, 0]) & (share[before] == share[after])
    return owner[order][:-1][wrong], element[before][needless]


def _gap_middles(element, bounds, count):
    """Return the element and the middle of every range of xi that no segment covers."""
    owner = np.concatenate([np.repeat(element, 2), np.repeat(np.arange(count), 2)])
    xi = np.concatenate([bounds.ravel(), np.tile([-1.0, 1.0], count)])
    change = np.concatenate([np.tile([1, -1], len(element)), np.zeros(2 * count, dtype=int)])
    order = np.lexsort((xi, owner))
    gap = (np.cumsum(change[order])[:-1] == 0) & (np.diff(xi[order]) > 0)
    return owner[order][:-1][gap], (xi[order][:-1] + np.diff(xi[order]) / 2)[gap]


def faults(solid, curves, fields):
    """Check the `gathered` segments of curves. Return the faulty elements by kind of fault."""
    element, cell, bounds, share, reference = fields
    length = np.abs(TO_POWERS @ (curves - curves[:, :1] * [[1], [0], [1], [0]])).sum(axis=(1, 2))
    # Both relative to the solid: what coordinates can resolve, and the documented tolerance.
    round_off = 64 * EPS * (1 + (abs(solid.offset) + length) / solid.size)
    tolerance = 1e-10 + 2 * round_off
    found = {}

    found["covered not once"], found["needless cut"] = _coverage_faults(*fields[:4])
    found["bad bounds"] = element[(np.diff(bounds)[:, 0] <= 0) | (abs(bounds) > 1).any(axis=1)]

    measure = np.bincount(element, share * np.diff(bounds)[:, 0], len(curves))
    least = embedded_measure(solid, curves, -tolerance, round_off / 8)
    most = embedded_measure(solid, curves, tolerance, 0.0)
    found["wrong length"] = np.flatnonzero((measure < least - 1e-13) | (measure > most + 1e-13))

    # However narrow, a gap must not lie in the interior.
    owner, xi = _gap_middles(element, bounds, len(curves))
    at = np.array(
        [_values(p[:, owner], xi[:, None])[:, 0] for p in _own_coordinates(solid, curves)]
    )
    depth = np.minimum(at, 1 - at).min(axis=0)
    if solid.hole:
        depth = np.minimum(
            depth, np.maximum(HOLE[:, :1] - at[:2], at[:2] - HOLE[:, 1:]).max(axis=0)
        )
    found["gap"] = owner[depth > tolerance[owner]]

    xi = bounds.mean(axis=1)[:, None] + np.diff(bounds) / 2 * GAUSS_POINTS
    expected = (polynomial.polyvander(xi, 3) @ TO_POWERS @ curves[element]).reshape(-1, 3)
    owner, reference = np.repeat(element, 6), reference.reshape(-1, 3)
    x, jacobian = solid.push_forward(np.repeat(cell, 6), reference)
    found["wrong point"] = owner[~(abs(x - expected).max(axis=1) <= solid.size * round_off[owner])]
    depth = _depths(solid, reference, jacobian) / solid.size
    found["outside its cell"] = owner[depth < -2 * tolerance[owner]]
    found["shared off a face"] = owner[(np.repeat(share, 6) < 1) & (depth > 2 * tolerance[owner])]
    return {kind: np.unique(elements) for kind, elements in found.items() if len(elements)}
