"""What a coupling adds to a problem."""

from collections.abc import Callable
from dataclasses import dataclass, field

from dolfinx_bts._types import Floats, Ints
from dolfinx_bts.assembly._term import ConstantTerm, Term
from dolfinx_bts.model._network import Holds

# Returns the values (..., 3) of the blocks with the given handles.
Gather = Callable[[Ints], Floats]


@dataclass(frozen=True)
class LineLoads:
    """The force and moment per length that a coupling puts on n pieces of elements."""

    element: Ints  # (n,)
    bounds: Floats  # (n, 2)
    # Returns (n, 6, 2, 3) at the pieces' Gauss points, after the terms have been evaluated.
    evaluate: Callable[[Gather], Floats]


@dataclass
class Coupled:
    """This rank's part of one coupling."""

    description: str
    holds: Holds
    line_loads: LineLoads
    points: int
    terms: list[Term] = field(default_factory=list)
    constants: list[ConstantTerm] = field(default_factory=list)
