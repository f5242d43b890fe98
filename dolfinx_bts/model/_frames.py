"""Triads along a centerline."""

import math

import numpy as np
import numpy.typing as npt

from dolfinx_bts._types import Floats
from dolfinx_bts.model._checks import direction


def unit(vectors: Floats) -> Floats:
    """Scale vectors (..., 3) to length one."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def turns_about(axis: Floats, angles: npt.ArrayLike) -> Floats:
    """Return the right-handed rotations (..., 3, 3) about a unit axis."""
    angles = np.asarray(angles)[..., None, None]
    skew = np.cross(np.eye(3), axis)
    return np.eye(3) + np.sin(angles) * skew + 2 * np.sin(angles / 2) ** 2 * (skew @ skew)


def triads_from(tangents: Floats, e2: Floats) -> Floats:
    """Complete unit tangents (..., 3) to triads whose second axis is nearest to ``e2``."""
    e3 = np.cross(tangents, e2)
    e2 = unit(np.cross(e3, tangents))
    return np.stack([tangents, e2, np.cross(tangents, e2)], axis=-1)


def default_triads(tangents: Floats) -> Floats:
    """Return triads with a horizontal e2 and an upward e3; on a vertical tangent e2 is y."""
    e2 = np.cross((0.0, 0.0, 1.0), tangents)
    vertical = np.linalg.norm(e2, axis=-1, keepdims=True) < 1e-6
    return triads_from(tangents, np.where(vertical, (0.0, 1.0, 0.0), e2))


def first_triad(tangent: Floats, e2: npt.ArrayLike | None, who: str) -> Floats:
    """Return the triad at a fiber's start, from its unit tangent and the user's ``e2``."""
    if e2 is None:
        return default_triads(tangent)
    axis = direction(e2, f"{who}: e2")
    if math.hypot(*np.cross(tangent, axis)) < 1e-6:
        raise ValueError(
            f"{who}: e2 = {np.asarray(e2).tolist()} lies along the tangent at the start. "
            "Give a direction across the fiber, or leave e2 out."
        )
    return triads_from(tangent, axis)
