"""Supports and joints, which go in ``bcs``."""

from typing import Literal

from dolfinx_bts.model._fiber import Node
from dolfinx_bts.model._values import Value, schedules


def checked_node(node: Node, user: str) -> Node:
    if not isinstance(node, Node):
        raise TypeError(f"{user} needs a node such as fiber.start or fiber.node(i), not {node!r}.")
    return node


class Support:
    """Prescribes the displacement or rotation of a fiber node, in global axes.

    A plain value is multiplied by the load factor; a callable ``f(t)`` is used as it is.
    A component that is None is free.

    Args:
        node: The node.
        displacement: Three components.
        rotation: Three components give the rotation vector, of any size. If some are free,
            each of the others is the sum of the node's incremental turns about that axis.
    """

    def __init__(
        self, node: Node, *, displacement: Value | None = None, rotation: Value | None = None
    ) -> None:
        self.node = checked_node(node, "A Support")
        self._values = schedules(
            f"the Support at {node!r}", free=True, displacement=displacement, rotation=rotation
        )


class Joint:
    """Joins fiber nodes that lie at one place.

    Args:
        *nodes: Two or more nodes, of one fiber or several.
        kind: A ``"rigid"`` joint shares displacement and rotation, a ``"pinned"`` one (a ball
            joint) the displacement only.
    """

    def __init__(self, *nodes: Node, kind: Literal["rigid", "pinned"] = "rigid") -> None:
        self.nodes = tuple(checked_node(node, "A Joint") for node in nodes)
        self.kind = kind
        if len(set(nodes)) < 2:
            raise ValueError("A Joint needs at least two different nodes.")
        if kind not in ("rigid", "pinned"):
            raise ValueError(f"Unknown kind of joint {kind!r}. Use 'rigid' or 'pinned'.")
