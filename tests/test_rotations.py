"""SO(3) against SciPy and finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dolfinx_bts import rotations
from dolfinx_bts.coupling._triads import SHARES, solid_triad
from solids import close

ANGLES = [0, 1e-200, 1e-12, 1e-7, 1e-3, 0.5, 1 - 1e-9, 1, 2, 3, np.pi - 1e-9, np.pi]
AXES = np.vstack([np.eye(3), -np.eye(3), Rotation.random(20, rng=1).apply((1, 0, 0))])


def slope(function, h=1e-6):
    return (np.array(function(h)) - np.array(function(-h))) / (2 * h)


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_and_log(angle):
    expected = Rotation.from_rotvec(angle * AXES).as_matrix()
    close(rotations.exp_all(angle * AXES)[0], expected, 2e-15)
    vectors = rotations.log_all(expected)
    if angle == np.pi:  # Both signs are right.
        vectors *= np.sign((vectors * AXES).sum(axis=1))[:, None]
    close(vectors, angle * AXES, 2e-15 * angle)


@pytest.mark.parametrize("angle", [0, 1e-9, 1e-3, 0.99, 1.01, 3.1, 5])
def test_tangent_maps(angle):
    p, v = angle * AXES[-1], AXES[-2]
    turn = Rotation.from_rotvec(p)
    spin = slope(lambda h: (Rotation.from_rotvec(p + h * v) * turn.inv()).as_rotvec())
    close(np.array(rotations.vector_to_spin(p)) @ v, spin, 1e-9)
    close(np.array(rotations.spin_to_vector(p)) @ spin, v, 1e-8)
    close(
        rotations.vector_to_spin_rate(p, v),
        slope(lambda h: rotations.vector_to_spin(p + h * v)),
        1e-9,
    )
    mu = AXES[-3]
    change = slope(lambda h: mu @ np.array(rotations.spin_to_vector(p + h * v)))
    close(np.array(rotations.moment_gradient(p, mu)) @ v, change, 1e-8)


def test_polar_triad_is_the_in_plane_polar_decomposition():
    for directors in np.random.default_rng(2).normal(size=(50, 3, 2)):
        left, _, right = np.linalg.svd(directors, full_matrices=False)
        axes = left @ right
        triad = solid_triad(*directors.T, SHARES["polar"])[0]
        close(triad, np.column_stack([np.cross(*axes.T), axes]), 1e-13)
