"""Segments and located points do not depend on the partition."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import graph, mesh
from numpy.testing import assert_allclose, assert_array_equal

from awkward_curves import FAMILIES, lines
from awkward_solids import SOLIDS, Solid
from dolfinx_bts.intersection._cells import CellSearch
from dolfinx_bts.intersection._points import locate_points
from dolfinx_bts.intersection._segments import find_segments
from segment_checks import gathered

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD


def dealt_to(ranks):
    """A partitioner that deals the cells out in turn, so that most faces lie between ranks."""

    def partitioner(comm, parts, cell_types, cells):
        count = len(cells[0]) // 8
        return graph.adjacencylist(np.arange(count, dtype=np.int32)[:, None] % ranks)._cpp_object

    return partitioner


@pytest.mark.parametrize(
    ("name", "partitioner"),
    [
        ("hexahedra", dealt_to(COMM.size)),
        ("far hexahedra", dealt_to(max(COMM.size - 1, 1))),
        ("graded tetrahedra", mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)),
        ("arched prism18", None),
        ("curved hex64", None),
    ],
)
def test_segments_are_those_of_one_rank(name, partitioner):
    solid, rng = SOLIDS[name], np.random.default_rng(0)
    curves = np.concatenate([family(solid, rng, 40) for family in FAMILIES])
    results = []
    for domain in (solid.mesh(COMM, partitioner), solid.mesh(MPI.COMM_SELF)):
        segments = find_segments(CellSearch(domain), curves)
        results.append(gathered(domain, segments))
        order = np.lexsort((segments.bounds[:, 0], segments.element))
        assert_array_equal(order, np.arange(len(order)))
    for distributed, serial in zip(*results, strict=True):
        assert_allclose(distributed, serial, rtol=0, atol=1e-13)


def test_a_fiber_between_two_ranks_while_a_third_is_empty():
    domain = Solid(divisions=(1, 2, 1)).mesh(COMM, dealt_to(min(COMM.size, 2)))
    segments = find_segments(CellSearch(domain), lines([-1, 0.5, 0.3], [1, 0.5, 0.3]))
    assert COMM.allgather(len(segments.cell))[:3] in ([2], [1, 1], [1, 1, 0])
    _, cell, bounds, share, _ = gathered(domain, segments)
    assert_array_equal(cell, [0, 1])
    assert_allclose(bounds, [[0, 1], [0, 1]], atol=1e-15)
    assert_array_equal(share, [0.5, 0.5])


def test_nothing_to_find():
    search = CellSearch(Solid(divisions=(1, 1, 1)).mesh(COMM, dealt_to(1)))
    for curves in (np.empty((0, 4, 3)), lines([2, 2, 2], [3, 3, 3]), lines([1, 1, 1], [2, 3, 4])):
        assert find_segments(search, curves).reference.shape == (0, 6, 3)
    assert locate_points(search, np.empty((0, 3))).reference.shape == (0, 3)
    assert search.inverse_jacobians([], np.empty((0, 3))).shape == (0, 3, 3)


@pytest.mark.parametrize(
    ("cell", "holders"),
    [("hexahedron", 8), ("tetrahedron", 24), ("prism", 12), ("quadrilateral", 4), ("triangle", 6)],
)
def test_points_are_shared_by_the_cells_of_all_ranks(cell, holders):
    if cell in ("quadrilateral", "triangle"):
        domain = mesh.create_unit_square(COMM, 4, 4, mesh.CellType[cell])
    else:
        domain = Solid(cell).mesh()
    dim = domain.geometry.dim
    points = np.random.default_rng(0).uniform(-0.1, 1.1, (40_000, dim))
    points[:3] = [[0.5], [1.0], [1 + 1e-8]]
    found = locate_points(CellSearch(domain), points)

    total = COMM.allreduce(np.bincount(found.point, found.share, len(points)))
    assert_allclose(total, ((points >= 0) & (points <= 1)).all(axis=1), atol=1e-14)
    assert COMM.allreduce((found.point == 0).sum()) == holders
    basis = basix_values(domain, found.reference)
    nodes = domain.geometry.x[domain.geometry.dofmaps[0][found.cell], :dim]
    assert_allclose(np.einsum("na,nai->ni", basis, nodes), points[found.point], atol=1e-14)


def basix_values(domain, reference):
    element = domain.ufl_domain().ufl_coordinate_element().basix_element
    return element.tabulate(0, reference)[0, :, :, 0]


def test_bad_input_raises_on_all_ranks():
    search = CellSearch(SOLIDS["hexahedra"].mesh())
    curves = lines([[0, 0, 0], [0.5, 0.5, 0.5]], [[1, 1, 1], [0.5, 0.5, 0.5]])
    with pytest.raises(ValueError, match="element 1 has no length"):
        find_segments(search, curves)
    with pytest.raises(ValueError, match="shape"):
        find_segments(search, curves[:, :3])
    with pytest.raises(ValueError, match="element 0 is NaN"):
        find_segments(search, curves[:1] * (np.nan if COMM.rank == COMM.size - 1 else 1))
    with pytest.raises(ValueError, match="Point 1"):
        locate_points(search, [[0, 0, 0], [0, np.inf, 0]])
    with pytest.raises(ValueError, match="shape"):
        locate_points(search, [[0, 0]])
