"""Random and degenerate placements of beam elements in the solids of `awkward_solids`.

A family takes a solid, a random generator and a count, and returns Hermite curves (n, 4, 3).
Those in `STRAIGHT` give straight lines, from ``curves[:, 0]`` to ``curves[:, 2]``.
"""

import basix
import numpy as np


def lines(start, end):
    """Straight elements between points (n, 3)."""
    start, end = np.atleast_2d(start).astype(float), np.atleast_2d(end).astype(float)
    return np.stack([start, (end - start) / 2, end, (end - start) / 2], axis=1)


def parabolas(apex, tangent, bend, first=-1.0, last=1.0):
    """Elements on apex + s tangent + s^2 bend, for s from first to last."""
    apex, tangent, bend = np.broadcast_arrays(*np.atleast_2d(apex, tangent, bend))
    half = (last - first) / 2
    ends = [
        (apex + s * (tangent + s * bend), half * (tangent + 2 * s * bend)) for s in (first, last)
    ]
    return np.stack([*ends[0], *ends[1]], axis=1)


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _magnitudes(rng, low, high, n):
    return 10.0 ** rng.uniform(low, high, (n, 1))


def _anywhere(solid, rng, n):
    return solid.to_space(rng.uniform(-0.2, 1.2, (n, 3)))


def _in_faces(solid, rng, n):
    """Choose a cell, two vertices or points on edges of one of its faces, and that face's normal.

    Points and normal are those of the reference cell.
    """
    cell_type = solid.element.cell_type
    vertices, faces = basix.geometry(cell_type), basix.topology(cell_type)[2]
    face = rng.integers(len(faces), size=n)
    corners = np.array([[rng.permutation(f)[:3] for _ in range(12)] for f in faces])
    a, b, c = vertices[corners[face, rng.integers(12, size=n)]].transpose(1, 0, 2)
    slide = rng.uniform(0.1, 0.9, (2, n, 1)) * rng.integers(2, size=(2, n, 1))
    cells = rng.integers(len(solid.arrays[0]), size=n)
    normals = basix.cell.facet_outward_normals(cell_type)[face]
    return cells, a + slide[0] * (c - a), b + slide[1] * (c - b), normals


def _on_faces(solid, rng, n):
    """Choose vertices and points on edges and faces: position, a tangent and the unit normal."""
    cells, a, b, normals = _in_faces(solid, rng, n)
    x, jacobian = solid.push_forward(cells, a + rng.choice([0, 0.5, 0.3], (n, 1)) * (b - a))
    normals = np.linalg.solve(jacobian.transpose(0, 2, 1), normals[..., None])[..., 0]
    return x, np.einsum("nij,nj->ni", jacobian, b - a), _unit(normals)


def _extended(start, end, rng):
    before, after = rng.choice([0, 0, 1, 0.37, 5], (2, len(start), 1))
    return lines(start - before * (end - start), end + after * (end - start))


def random_lines(solid, rng, n):
    """From far shorter than a cell to longer than the solid."""
    start = _anywhere(solid, rng, n)
    direction = _unit(rng.normal(size=(n, 3)))
    return lines(start, start + solid.size * _magnitudes(rng, -3, 0.5, n) * direction)


def through_vertices(solid, rng, n):
    """Lines through any two vertices."""
    cells, x = solid.arrays
    vertices = np.unique(cells[:, : len(basix.geometry(solid.element.cell_type))])
    first = rng.integers(len(vertices), size=n)
    second = (first + rng.integers(1, len(vertices), size=n)) % len(vertices)
    return _extended(x[vertices[first]], x[vertices[second]], rng)


def along_edges_and_faces(solid, rng, n):
    """Lines along edges and in faces, or their chords where those are curved."""
    cells, a, b, _ = _in_faces(solid, rng, n)
    return _extended(solid.push_forward(cells, a)[0], solid.push_forward(cells, b)[0], rng)


def in_outer_surface(solid, rng, n):
    """Lines in the sides and along the edges of the solid."""
    ends = rng.uniform(-0.2, 1.2, (2, n, 3))
    axis = rng.integers(3, size=n)
    for pinned in (axis, (axis + rng.choice([0, 0, 1], n)) % 3):
        ends[:, np.arange(n), pinned] = rng.integers(2, size=n)
    return lines(*solid.to_space(ends))


def slivers(solid, rng, n):
    """Lines that pass a face, edge or vertex by 1e-12 to 1e-3 of their length."""
    x, tangent, normal = _on_faces(solid, rng, n)
    direction = np.linalg.norm(tangent, axis=1)[:, None] * normal
    direction += rng.choice([0, 1, 10], (n, 1)) * tangent
    surface = rng.uniform(0, 1, (n, 3))
    surface[np.arange(n), rng.integers(3, size=n)] = rng.integers(2, size=n)
    x[::2] = solid.to_space(surface[::2])
    ends = x + direction, x - _magnitudes(rng, -12, -3, n) * direction
    return lines(*np.where(rng.random((n, 1)) < 0.5, ends, ends[::-1]))


def random_curves(solid, rng, n):
    """Cubics that bend so much that they leave and re-enter cells."""
    curves = random_lines(solid, rng, n)
    curves[:, 1::2] += np.linalg.norm(curves[:, 1:2], axis=2)[..., None] * rng.normal(
        size=(n, 2, 3)
    )
    return curves


def following_faces(solid, rng, n):
    """Cubics that follow curved edges and faces, exactly where those are cubic."""
    cells, a, b, _ = _in_faces(solid, rng, n)
    reach = rng.choice([0, -0.2, 0.3], (2, n, 1))
    a, b = a - reach[0] * (b - a), b + reach[1] * (b - a)
    rows = []
    for end in (a, b):
        x, jacobian = solid.push_forward(cells, end)
        rows += [x, np.einsum("nij,nj->ni", jacobian, (b - a) / 2)]
    return np.stack(rows, axis=1)


def tangent_to_faces(solid, rng, n):
    """Parabolas that touch a face, just miss it or just dip through, also with their ends."""
    x, tangent, normal = _on_faces(solid, rng, n)
    normal = normal * np.linalg.norm(tangent, axis=1)[:, None]
    x = x + rng.choice([0, 0, 1, -1], (n, 1)) * _magnitudes(rng, -14, -2, n) * normal
    bend = rng.choice([1, -1], (n, 1)) * _magnitudes(rng, -3, 0, n) * normal
    first, last = rng.choice([0, -1, -0.4], (n, 1)), rng.choice([1, 0.3, 2], (n, 1))
    return parabolas(x, tangent, bend, first, last)


def nearly_degenerate(solid, rng, n):
    """Degenerate placements, disturbed by 1e-16 to 1e-6 of their length."""
    families = through_vertices, along_edges_and_faces, in_outer_surface, following_faces
    curves = rng.permutation(np.concatenate([family(solid, rng, n) for family in families]))[:n]
    amount = _magnitudes(rng, -16, -6, n) * np.linalg.norm(curves[:, 1], axis=1)[:, None]
    return curves + amount[..., None] * rng.normal(size=curves.shape)


STRAIGHT = [random_lines, through_vertices, along_edges_and_faces, in_outer_surface, slivers]
FAMILIES = [*STRAIGHT, random_curves, following_faces, tangent_to_faces, nearly_degenerate]
