"""Segments and located points, against closed forms."""

import itertools
from fractions import Fraction

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import mesh
from numpy.testing import assert_allclose, assert_array_equal

from awkward_curves import lines, parabolas
from awkward_solids import APEX, SOLIDS, Solid
from dolfinx_bts.intersection._cells import CellSearch
from dolfinx_bts.intersection._points import locate_points
from dolfinx_bts.intersection._segments import find_segments
from segment_checks import faults, gathered

CUBE = SOLIDS["hexahedra"]


def pieces(solid, curves):
    """Return the distinct rows (start, end, cells that share it), after the general checks."""
    domain = solid.mesh(MPI.COMM_SELF)
    fields = gathered(domain, find_segments(CellSearch(domain), curves))
    assert faults(solid, curves, fields) == {}
    return np.unique(np.column_stack([fields[2], 1 / fields[3]]), axis=0)


def assert_pieces(found, cuts, holders, atol=1e-14):
    expected = np.column_stack(np.broadcast_arrays(cuts[:-1], cuts[1:], holders))
    assert_allclose(found, expected, rtol=0, atol=atol)


def single_cell(cell, nodes, degree=1):
    element = basix.ufl.element("Lagrange", cell, degree, shape=(len(nodes[0]),))
    return mesh.create_mesh(MPI.COMM_SELF, np.arange(len(nodes))[None], element, np.array(nodes))


def exact_grid_pieces(start, end):
    """Cut a line through 4 x 4 x 4 unit cells in rational arithmetic."""
    moving = [(a, b - a) for a, b in zip(start, end, strict=True) if a != b]
    crossings = {(level - a) / span for a, span in moving for level in range(5)}
    rows = []
    for s, t in itertools.pairwise(sorted({0, 1} | {t for t in crossings if 0 < t < 1})):
        middle = [a + (b - a) * (s + t) / 2 for a, b in zip(start, end, strict=True)]
        holders = np.prod([sum(i <= x <= i + 1 for i in range(4)) for x in middle])
        rows += [[2 * s - 1, 2 * t - 1, Fraction(1, holders or 1)]] * holders
    return rows


@pytest.mark.parametrize(
    ("solid", "atol"),
    [
        (CUBE, 2e-14),
        (Solid(turned=True, size=1e-6), 2e-14),
        (Solid(degree=3, variant="gll_warped", turned=True), 5e-14),
        (Solid(turned=True, offset=1e6), 1e-8),
        (SOLIDS["gmsh transfinite"], 1e-10),
    ],
)
def test_lines_between_grid_points_are_cut_as_in_rational_arithmetic(solid, atol):
    rng = np.random.default_rng(0)
    start, end = rng.integers(-1, 10, (2, 300, 3))
    end = np.where(rng.random(end.shape) < 0.4, start, end)
    start, end = (points[(start != end).any(axis=1)] for points in (start, end))
    half = Fraction(1, 2)
    expected = [
        [element, *row]
        for element, (a, b) in enumerate(zip(start.tolist(), end.tolist(), strict=True))
        for row in exact_grid_pieces([half * x for x in a], [half * x for x in b])
    ]
    curves = lines(solid.to_space(start / 8), solid.to_space(end / 8))
    found = find_segments(CellSearch(solid.mesh(MPI.COMM_SELF)), curves)
    rows = np.column_stack([found.element, found.bounds, found.share])
    # Gmsh misplaces nodes by 1e-12, which puts true slivers at the ends of elements.
    rows = rows[np.diff(found.bounds)[:, 0] > (atol if solid.gmsh else 0)]
    assert_allclose(rows, np.array(expected, dtype=float), rtol=0, atol=atol)


def test_six_tetrahedra_share_the_diagonal_of_a_cube():
    found = pieces(Solid("tetrahedron", (2, 2, 2)), lines([-0.5] * 3, [1.5] * 3))
    assert_pieces(found, [-0.5, 0, 0.5], 6)


def test_an_element_within_one_cell_is_one_whole_segment():
    assert_array_equal(pieces(CUBE, lines([0.3, 0.3, 0.3], [0.4, 0.45, 0.5])), [[-1, 1, 1]])


def test_one_element_across_a_hundred_cells():
    found = pieces(SOLIDS["hundred layers"], lines([0, 0.1, 0.2], [1, 0.4, 0.3]))
    assert_pieces(found, np.linspace(-1, 1, 101), 1)


def test_a_hole_is_left_out_but_its_wall_is_not():
    solid = Solid(hole=True)
    found = pieces(solid, lines([0, 0.4, 0.1], [1, 0.4, 0.1]))
    assert_allclose(found, [[-1, -0.5, 1], [0, 0.5, 1], [0.5, 1, 1]], atol=1e-14)
    found = pieces(solid, lines([0, 0.25, 0.1], [1, 0.25, 0.1]))
    assert_pieces(found, [-1, -0.5, 0, 0.5, 1], [2, 1, 2, 2])


@pytest.mark.parametrize("level", [0.5, 1.0])
def test_a_tangent_from_inside_makes_no_cut(level):
    curve = parabolas([0.1, 0.1, level], [0.05, 0.03, 0], [0, 0, -0.1])
    assert_array_equal(pieces(CUBE, curve), [[-1, 1, 1]])


@pytest.mark.parametrize("apex", [[0.1, 0.1, 1], [0.25, 0.1, 1], [0.5, 0.5, 1]])
def test_a_tangent_from_outside_gives_nothing(apex):
    assert len(pieces(CUBE, parabolas(apex, [0.05, 0.03, 0], [0, 0, 0.1]))) == 0


def test_entering_at_a_vertex_tangent_to_an_edge_of_needle_cells():
    curve = [
        [0.8646405801467524, 0.44580981068947384, 0.9054040203932641],
        [-0.6359235410142605, -0.34051551924164986, -0.6734867970261061],
        [-0.448059314787856, -0.1706610440113137, -0.43417900169282786],
        [-0.6767763539203477, -0.27595533545913764, -0.6660962250599859],
    ]
    found = pieces(SOLIDS["graded tetrahedra"], np.array([curve]))
    assert found[0, 0] == pytest.approx(-2 / 3, abs=1e-12)


@pytest.mark.parametrize("reach", [0.5, 1e-2, 1e-4])
def test_leaving_and_entering_a_cell_again(reach):
    curve = parabolas([0.1, 0.1, 0.5 + 0.125 * reach**2], [0.05, 0.03, 0], [0, 0, -0.125])
    assert_pieces(pieces(CUBE, curve), [-1, -reach, reach, 1], 1, atol=2e-15 / reach)


@pytest.mark.parametrize("solid", ["hexahedra", "warped hexahedra", "gmsh tetrahedra"])
@pytest.mark.parametrize("sliver", 10.0 ** np.arange(-12, 0, 3))
def test_slivers_keep_their_length(solid, sliver):
    curve = lines([sliver - 1, 0.3, 0.4], [sliver, 0.3, 0.4])
    assert_pieces(pieces(SOLIDS[solid], curve), [1 - 2 * sliver, 1], 1, atol=2e-15)


def test_a_shallow_crossing_is_cut_at_the_face_not_at_the_tolerance():
    rise = 2.0**-26
    found = pieces(CUBE, lines([0.05, 0.1, 0.5 - rise], [0.2, 0.1, 0.5 + 3 * rise]))
    assert_pieces(found, [-1, -0.5, 1], 1, atol=1e-8)


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron", "prism"])
def test_a_cell_that_bulges_past_its_nodes(cell):
    solid = Solid(cell, (1, 1, 1), degree=2, arch=1)
    height = 1 - 0.05**2
    assert solid.arrays[1][:, 2].max() < height
    found = pieces(solid, lines([APEX - 1, 0.1, height], [APEX + 1, 0.1, height]))
    assert_pieces(found, [-0.05, 0.05], 1, atol=1e-13)


@pytest.mark.parametrize(("y", "holders"), [(0.2, 2), (1 / 3, 4)])
def test_a_curve_in_curved_faces_is_shared(y, holders):
    solid = Solid(divisions=(3, 3, 3), degree=2, variant="serendipity", arch=1)
    curve = parabolas([APEX, y, 2 / 3], [1, 0, 0], [0, 0, -1], -APEX, 1 - APEX)
    assert_pieces(pieces(solid, curve), np.linspace(-1, 1, 4), holders)


@pytest.mark.parametrize(
    ("cell", "degree", "shake"),
    [
        ("hexahedron", 1, 0.45),
        ("prism", 1, 0.45),
        ("hexahedron", 2, 0.13),
        ("tetrahedron", 2, 0.17),
    ],
)
def test_points_of_badly_distorted_cells_are_found(cell, degree, shake):
    rng = np.random.default_rng(1)
    element = basix.ufl.element("Lagrange", cell, degree).basix_element
    reference = basix.create_lattice(element.cell_type, 12, basix.LatticeType.equispaced, True)
    table = element.tabulate(1, reference)[..., 0]
    shapes = element.points + rng.uniform(-shake, shake, (150, *element.points.shape))
    determinants = np.linalg.det(np.einsum("jpa,sai->spij", table[1:], shapes))
    valid = shapes[determinants.min(axis=1) > 0.06 * determinants.max(axis=1)]
    assert len(valid) > 10
    for nodes in valid:
        found = locate_points(CellSearch(single_cell(cell, nodes, degree)), table[0] @ nodes)
        assert_allclose(found.reference, reference, atol=1e-12)


@pytest.mark.parametrize("corner", [(0.5, 0.5), (1, 0)], ids=["straight angle", "collapsed face"])
def test_a_hexahedron_in_the_shape_of_a_wedge(corner):
    nodes = [[*xy, z] for z in (0.0, 1.0) for xy in [(0, 0), (1, 0), (0, 1), corner]]
    height = np.linspace(0.01, 0.99, 99)
    curves = lines(np.outer(height, [0, 1, 1]), np.outer(height, [0, 1, 1]) + np.eye(3)[0])
    found = find_segments(CellSearch(single_cell("hexahedron", nodes)), curves)
    assert_allclose(found.bounds, np.column_stack([-np.ones(99), 1 - 2 * height]), atol=1e-12)


def test_a_mesh_in_single_precision():
    cube = mesh.create_unit_cube(MPI.COMM_SELF, 3, 3, 3, mesh.CellType.hexahedron, dtype=np.float32)
    found = find_segments(CellSearch(cube), lines([0, 1 / 3, 0.2], [1, 1 / 3, 0.2]))
    assert_array_equal(found.share, [0.5] * 6)
    assert_allclose(found.bounds[::2, 1], [-1 / 3, 1 / 3, 1], atol=1e-6)


@pytest.mark.parametrize("name", ["warped prisms", "arched hex20", "curved tet20"])
def test_inverse_jacobians_match_basix(name):
    solid, rng = SOLIDS[name], np.random.default_rng(2)
    domain = solid.mesh(MPI.COMM_SELF)
    cells, reference = rng.integers(len(solid.arrays[0]), size=50), rng.random((50, 3)) / 3
    _, jacobians = solid.push_forward(domain.topology.original_cell_index[cells], reference)
    inverses = CellSearch(domain).inverse_jacobians(cells, reference)
    assert_allclose(inverses, np.linalg.inv(jacobians), atol=1e-12)


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron", "prism"])
def test_sizes_are_edge_lengths(cell):
    assert_allclose(CellSearch(Solid(cell, size=2).mesh(MPI.COMM_SELF)).sizes, 0.5)


@pytest.mark.parametrize("size", [1e-6, 1e3])
def test_a_plane_cell(size):
    nodes = size * np.array([[0.0, 0], [2, 0], [0, 1], [3, 2]])
    search = CellSearch(single_cell("quadrilateral", nodes))
    found = locate_points(search, size * np.array([[2.5, 0.5], [1.25, 0.75], [3, 2]]))
    assert_array_equal(found.point, [1, 2])
    assert_allclose(found.reference, [[0.5, 0.5], [1, 1]], atol=1e-14)
    (inverse,) = search.inverse_jacobians([0], [[0.5, 0.5]])
    assert_allclose(inverse, np.linalg.inv(size * np.array([[2.5, 0.5], [0.5, 1.5]])))
    assert_allclose(search.sizes, size * 3.5**0.5)


def test_unusable_meshes_are_refused():
    line = lines([0, 0, 0], [1, 1, 1])
    with pytest.raises(ValueError, match="pyramid"):
        CellSearch(single_cell("pyramid", basix.geometry(basix.CellType.pyramid)))
    with pytest.raises(ValueError, match="volume mesh"):
        CellSearch(single_cell("triangle", np.eye(3)))
    with pytest.raises(ValueError, match="plane mesh"):
        find_segments(CellSearch(single_cell("triangle", np.eye(3, 2))), line)
    with pytest.raises(ValueError, match="no volume"):
        find_segments(CellSearch(single_cell("tetrahedron", np.eye(4, 3) * [1, 1, 0])), line)
    with pytest.raises(ValueError, match="NaN"):
        find_segments(CellSearch(single_cell("tetrahedron", np.eye(4, 3) * np.nan)), line)
