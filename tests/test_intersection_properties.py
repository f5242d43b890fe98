"""Segments tile the embedded part exactly once, whatever the mesh and the placement."""

import functools

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from awkward_curves import FAMILIES, lines
from awkward_solids import SOLIDS
from dolfinx_bts.intersection._cells import CellSearch
from dolfinx_bts.intersection._segments import find_segments
from segment_checks import faults, gathered

seeded = functools.partial(settings, derandomize=True, database=None, deadline=None)

# Planes of the grid, places just beside them, and places anywhere.
coordinates = st.one_of(
    st.builds(
        lambda eighths, miss: eighths / 8 + miss,
        st.integers(-1, 9),
        st.sampled_from([0, 0, 0, 1e-15, -1e-12, 2e-11, -1e-10, 1e-9, -1e-6, 1e-3]),
    ),
    st.floats(-0.5, 1.5),
)
points = st.tuples(coordinates, coordinates, coordinates).map(np.array)
control_points = st.lists(points, min_size=4, max_size=4).filter(
    lambda p: np.abs(p[3] - p[0]).max() > 1e-3
)


@functools.cache
def search_of(name):
    return CellSearch(SOLIDS[name].mesh(MPI.COMM_SELF))


def segments_of(name, curves):
    search = search_of(name)
    return gathered(search.mesh, find_segments(search, curves))


@pytest.mark.parametrize("name", SOLIDS)
@seeded(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_degenerate_placements(name, seed):
    solid, rng = SOLIDS[name], np.random.default_rng(seed)
    curves = np.concatenate([family(solid, rng, 20) for family in FAMILIES])
    assert faults(solid, curves, segments_of(name, curves)) == {}


@seeded(max_examples=100)
@given(name=st.sampled_from(list(SOLIDS)), control=control_points)
def test_any_bezier_curve_and_its_chord(name, control):
    a, b, c, d = SOLIDS[name].to_space(np.array(control))
    curves = np.concatenate([[[a, 1.5 * (b - a), d, 1.5 * (d - c)]], lines(a, d)])
    assert faults(SOLIDS[name], curves, segments_of(name, curves)) == {}


@pytest.mark.parametrize(
    ("field", "where", "change", "fault"),
    [
        (2, (0, 0), 1e-8, "wrong length"),
        (2, (1, 1), -1e-15, "gap"),
        (2, (1, 1), 1e-15, "covered not once"),
        (3, 1, -0.5, "shared off a face"),
        (4, (2, 0, 0), 1e-11, "wrong point"),
    ],
)
def test_the_checks_notice_spoiled_segments(field, where, change, fault):
    curves = lines([-0.1, 0.3, 0.4], [0.9, 0.4, 0.3])
    fields = segments_of("hexahedra", curves)
    fields[field][where] += change
    assert fault in faults(SOLIDS["hexahedra"], curves, fields)
