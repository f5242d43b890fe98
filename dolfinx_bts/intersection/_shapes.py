"""Reference cells as products of simplices, and their geometry in two polynomial bases."""

import functools
import itertools
import math
from dataclasses import dataclass

import basix
import numpy as np

from dolfinx_bts._types import Floats, Ints

_SIMPLEX_AXES = {
    basix.CellType.triangle: [[0, 1]],
    basix.CellType.quadrilateral: [[0], [1]],
    basix.CellType.tetrahedron: [[0, 1, 2]],
    basix.CellType.prism: [[0, 1], [2]],
    basix.CellType.hexahedron: [[0], [1], [2]],
}


@dataclass(frozen=True)
class Shape:
    """What all cells of a mesh have in common. Plane cells get an unbounded third axis.

    Attributes:
        faces: (nf, 4); the cell is where ``faces @ (X, 1) >= 0``.
        center: (3,), the centroid.
        exponents: (m, 3) of the monomials in ``X - center``, starting with 1, X, Y(, Z).
        to_monomials: (m, nodes), from node coordinates to coefficients of those monomials.
        to_hull: (m, nodes), to Bernstein control points, whose convex hull holds the cell.
    """

    faces: Floats
    center: Floats
    exponents: Ints
    to_monomials: Floats
    to_hull: Floats


def _bernstein(points: Floats, exponents: Ints, degree: int) -> Floats:
    """Tabulate the Bernstein polynomials of one simplex: (points, polynomials)."""
    barycentric = np.column_stack([points, 1 - points.sum(axis=1)])
    powers = np.column_stack([exponents, degree - exponents.sum(axis=1)])
    factorials = np.array([math.factorial(n) for n in range(degree + 1)])
    return factorials[-1] * np.prod(barycentric[:, None] ** powers / factorials[powers], axis=2)


def shape_of(element: basix.finite_element.FiniteElement) -> Shape:
    """Describe the cells whose geometry is given by a scalar Basix element."""
    if element.cell_type not in _SIMPLEX_AXES:
        raise ValueError(
            f"Cells of type {element.cell_type.name} are not supported. Mesh the solid with "
            "tetrahedra, hexahedra or prisms."
        )
    simplices, degree = _SIMPLEX_AXES[element.cell_type], element.embedded_superdegree
    dim = sum(map(len, simplices))
    terms = [
        term[::-1]
        for term in itertools.product(range(degree + 1), repeat=dim)
        if all(sum(term[::-1][axis] for axis in axes) <= degree for axes in simplices)
    ]
    exponents = np.array(sorted(terms, key=sum))
    lattice = exponents / degree
    basis = np.asarray(element.tabulate(0, lattice.astype(element.dtype)))[0, :, :, 0]

    unit = np.eye(4)
    center = np.zeros(3)
    center[:dim] = basix.geometry(element.cell_type).mean(axis=0)
    monomials = np.prod((lattice - center[:dim])[:, None] ** exponents, axis=2)
    factors = (_bernstein(lattice[:, axes], exponents[:, axes], degree) for axes in simplices)
    return Shape(
        faces=np.array([*unit[:dim], *(unit[3] - unit[axes].sum(axis=0) for axes in simplices)]),
        center=center,
        exponents=np.pad(exponents, [(0, 0), (0, 3 - dim)]),
        to_monomials=np.linalg.solve(monomials, basis),
        to_hull=np.linalg.solve(functools.reduce(np.multiply, factors), basis),
    )
