"""What the tests of shapes and readers ask of a list of fibers."""

from collections import defaultdict

import numpy as np

from dolfinx_bts.model._fiber import Fiber
from dolfinx_bts.model._section import Section

SECTION = Section.circle(radius=0.01, E=100.0, nu=0.3)


def joints(fibers):
    """The joints, each as a sorted list of (fiber number, node index)."""
    groups = defaultdict(list)
    for number, fiber in enumerate(fibers):
        for node, label in fiber._junctions:
            groups[label, *fiber.positions[node].round(9)].append((number, node))
    return sorted(sorted(group) for group in groups.values() if len(group) > 1)


def assert_valid(fibers):
    """The fibers pass the checks that a user's own arrays have to pass."""
    for fiber in fibers:
        assert Fiber(fiber.positions, fiber.triads, section=fiber.section).elements > 0


def assert_closed_loop(fibers):
    """Each fiber's end is joined to the start of the next, all the way round."""
    count = len(fibers)
    expected = [sorted([(i, f.elements), ((i + 1) % count, 0)]) for i, f in enumerate(fibers)]
    assert joints(fibers) == sorted(expected)


def assert_same(found, expected, tolerance=1e-12):
    assert [(f.name, f.elements) for f in found] == [(f.name, f.elements) for f in expected]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one.positions, other.positions, rtol=0, atol=tolerance)
        np.testing.assert_allclose(one.triads, other.triads, rtol=0, atol=tolerance)
    assert joints(found) == joints(expected)
