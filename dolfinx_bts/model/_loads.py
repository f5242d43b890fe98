"""What goes in ``loads``.

A plain value is multiplied by the load factor; a callable ``f(t)`` is used as it is.
"""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from dolfinx_bts.model._couplings import SINGLE_TRIADS, checked_triad
from dolfinx_bts.model._fiber import Fiber, Node
from dolfinx_bts.model._supports import checked_node
from dolfinx_bts.model._values import Schedule, Value, refuse_ufl, schedules

Scalar = float | Callable[[float], float]


def _checked_fiber(fiber: Fiber, user: str) -> Fiber:
    if not isinstance(fiber, Fiber):
        raise TypeError(f"{user} needs one Fiber, not a {type(fiber).__name__}.")
    return fiber


def _along(axis: int, value: Any) -> Any:
    """Turn a number, or a function that returns one, into a vector along an axis."""
    if callable(value):
        return lambda t: _along(axis, value(t))
    if value is None or np.ndim(value):
        return value
    return tuple(value if i == axis else 0.0 for i in range(3))


class PointLoad:
    """A force and a moment at a fiber node, fixed in direction, in global axes.

    Each is three numbers, which are multiplied by the load factor t, or a function ``f(t)``.
    """

    def __init__(
        self, node: Node, *, force: Value | None = None, moment: Value | None = None
    ) -> None:
        self.node = checked_node(node, "A PointLoad")
        self._values = schedules(f"the PointLoad at {node!r}", force=force, moment=moment)


class LineLoad:
    """A force and a moment per reference length of a fiber, fixed in direction, in global axes.

    Each is three numbers, which are multiplied by the load factor t, or a function ``f(t)``.
    Both are uniform along the fiber.
    """

    def __init__(
        self, fiber: Fiber, *, force: Value | None = None, moment: Value | None = None
    ) -> None:
        self.fiber = _checked_fiber(fiber, "A LineLoad")
        self._values = schedules(f"the LineLoad on {fiber!r}", force=force, moment=moment)


class Prestrain:
    """The strain that a fiber would take on if it were free.

    Args:
        fiber: The fiber.
        axial: Its free elongation per length. A tendon pretensioned by P has -P / EA.
        curvature: Its free change of twist and of curvature about e2 and e3, per length.
    """

    def __init__(
        self, fiber: Fiber, *, axial: Scalar | None = None, curvature: Value | None = None
    ) -> None:
        self.fiber = _checked_fiber(fiber, "A Prestrain")
        name = f"The axial prestrain of {fiber!r}"
        refuse_ufl(axial, name)
        if not callable(axial) and np.ndim(axial):  # type: ignore[arg-type]
            raise ValueError(f"{name} is {axial!r}. Give one number.")
        if isinstance(axial, numbers.Real) and axial <= -1:
            raise ValueError(
                f"{name} is {axial:g}, which leaves it no length. Give a strain: for a "
                "pretensioning force P it is -P / fiber.section.EA."
            )
        self._values = schedules(
            f"the Prestrain of {fiber!r}", axial=_along(0, axial), curvature=curvature
        )


class SolidMoment:
    """A moment at a point of the solid, applied through the solid's triad there.

    Args:
        point: Reference coordinates, two on a plane mesh.
        moment: The moment, fixed in direction. A single number is a moment about z.
        triad: How the solid's rotation is measured, in the plane normal to the moment.
    """

    def __init__(
        self, point: npt.ArrayLike, moment: Value | Scalar, *, triad: str = "polar"
    ) -> None:
        self.point = np.array(point, dtype=float)
        if self.point.shape not in ((2,), (3,)) or not np.isfinite(self.point).all():
            raise ValueError(f"The point of a SolidMoment is {point!r}. Give finite coordinates.")
        self.triad = checked_triad(triad, SINGLE_TRIADS)
        name = f"The moment of the SolidMoment at {self.point.tolist()}"
        refuse_ufl(moment, name)
        self._moment = Schedule(_along(2, moment), name)


Load = PointLoad | LineLoad | Prestrain | SolidMoment
