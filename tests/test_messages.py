"""Bad input is refused by name, on all ranks."""

import math
import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc

import dolfinx_bts as bts
from solids import Block

pytestmark = pytest.mark.parallel

COMM = MPI.COMM_WORLD
SECTION = bts.Section.circle(radius=0.04, E=100.0, nu=0.3)
BAR = bts.line((0.2, 0.3, 0.4), (1.8, 0.3, 0.4), elements=3, section=SECTION, name="bar")
OTHER = bts.moved(BAR, (0, 0.3, 0))
FAR = bts.line((200, 300, 400), (1800, 300, 400), elements=3, section=SECTION)
CLAMP = bts.Support(BAR.start, displacement=(0, 0, 0), rotation=(0, 0, 0))
HANGING = bts.line((1.8, 0.3, 0.4), (1.8, 0.3, -1), elements=2, section=SECTION)


def build(fibers=(BAR,), **options):
    return Block().problem(fibers, **options)


def two_supports(value):
    return [CLAMP, bts.Support(BAR.start, displacement=value)]


REFUSED = {
    "Unknown triad 'mean'.*'polar'": lambda: bts.MortarCoupling(triad="mean"),
    "penalty of a MortarCoupling is -1": lambda: bts.MortarCoupling(penalty=-1),
    "rotation_penalty of a MortarCoupling is nan": lambda: bts.MortarCoupling(
        rotation_penalty=math.nan
    ),
    "degree.*from 1 to 3": lambda: bts.MortarCoupling(degree=4),
    "cannot be infinite.*MortarCoupling": lambda: bts.GaussPointCoupling(penalty=math.inf),
    "force of the PointLoad.*bar.*three finite": lambda: bts.PointLoad(
        BAR.end, force=(1, math.nan, 0)
    ),
    "Nothing is given.*displacement or rotation": lambda: bts.Support(BAR.end),
    "needs a node": lambda: bts.Support(BAR, displacement=(0, 0, 0)),
    "PointLoad refers to a fiber that is not": lambda: build(
        loads=[bts.PointLoad(OTHER.end, force=(1, 0, 0))]
    ),
    "LineLoad refers to a fiber that is not": lambda: build(
        loads=[bts.LineLoad(OTHER, force=(1, 0, 0))]
    ),
    "Support refers to a fiber that is not": lambda: build([OTHER], bcs=[CLAMP]),
    "Coupling refers to a fiber that is not": lambda: build(
        couplings=bts.MortarCoupling(fibers=[OTHER])
    ),
    "result refers to a fiber that is not": lambda: build().beams.rotation(OTHER.end),
    "leaves free": lambda: (solid := Block()).problem([]).reaction(solid.fix(x=0)),
    "not in the problem's bcs": lambda: build().reaction(CLAMP),
    "fiber 0 .'bar'. again": lambda: build([BAR, BAR]),
    "one flat list": lambda: build([[BAR]]),
    "supports go in `bcs`": lambda: build(loads=[CLAMP]),
    "Conflicting supports at node 0 of fiber 0.* y ": lambda: build(bcs=two_supports((0, 1, None))),
    "Conflicting supports.*0 and 2": lambda: build(
        bcs=two_supports(lambda t: (2 * t, 0, 0))
    ).solve(),
    "Joint.*0.3 apart": lambda: build([BAR, OTHER], bcs=[bts.Joint(BAR.end, OTHER.end)]),
    "fiber 0.*coupled twice": lambda: build(
        couplings=[bts.MortarCoupling(), bts.SurfaceCoupling()]
    ),
    "`cells`.*indices": lambda: build(
        couplings=bts.MortarCoupling(cells=[0] if COMM.rank else [99])
    ),
    "fiber 1.*it lies wholly outside.*Support": lambda: build([BAR, bts.moved(BAR, (0, 2, 0))]),
    "fiber 0: it lies wholly outside.*same units": lambda: build([FAR]),
    "fiber 1.*no coupling takes it": lambda: build(
        [BAR, OTHER], couplings=bts.MortarCoupling(fibers=[BAR])
    ),
    r"fiber 0.*twist about the axis \(1, 0, 0\).*triad": lambda: build(
        couplings=bts.MortarCoupling(triad=None)
    ),
    "fiber 0.*3 of its 6": lambda: bts.BeamProblem(
        [BAR], bcs=[bts.Support(BAR.end, displacement=(0, 0, 0))]
    ),
    "fiber 1: 3 of its 6": lambda: bts.BeamProblem(
        [BAR, HANGING], bcs=[CLAMP, bts.Joint(BAR.end, HANGING.start, kind="pinned")]
    ),
    "SolidMoment.*outside": lambda: build(loads=[bts.SolidMoment((3, 0, 0), (1, 0, 0))]),
    "outline of fiber 0": lambda: build(
        [
            bts.line(
                (0, 0, 0),
                (1, 1, 1),
                elements=1,
                section=bts.Section.rectangle(width=0.1, height=0.1, E=1, nu=0),
            )
        ],
        couplings=bts.SurfaceCoupling(),
    ),
    "another function space": lambda: build(bcs=Block().fix(x=0)),
    "number of steps": lambda: build().steps(0),
    "linear_solver 'amg'": lambda: build(linear_solver="amg"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSED[message]()


@pytest.mark.parametrize(
    "element", [("P", 1), ("DG", 1, (3,)), ("N1curl", 1), ("CR", 1, (3,)), ("P", 1, (2,))]
)
def test_space_must_be_a_continuous_vector_field(element):
    u = fem.Function(fem.functionspace(Block(cell="tetrahedron").mesh, element))
    F = ufl.inner(u, ufl.TestFunction(u.function_space)) * ufl.dx
    with pytest.raises(ValueError, match="continuous vector field"):
        bts.NonlinearProblem(F, u, [BAR])


@pytest.mark.skipif(COMM.size == 1, reason="needs several ranks")
def test_ranks_with_different_fibers():
    with pytest.raises(ValueError, match=r"different fibers, beginning with fiber 1.*seed"):
        build([BAR, bts.moved(OTHER, (0, 0, 1e-3 * COMM.rank)), HANGING])
    with pytest.raises(ValueError, match="different fibers: 1 to 2"):
        build([BAR, OTHER][: 1 + bool(COMM.rank)])


def test_one_curved_element_with_linear_multipliers_can_twist():
    def bow(elements):
        return bts.arc(
            (0.5, 0.2, 0.5), (0.5, 1, 0.5), (0, 0, 1), 1.0, elements=elements, section=SECTION
        )

    build([bow(2)], couplings=bts.MortarCoupling(triad=None))
    with pytest.raises(ValueError, match="twist"):
        build([bow(1)], couplings=bts.MortarCoupling(triad=None))


def test_too_many_unknowns_for_petsc(monkeypatch):
    monkeypatch.setattr(PETSc, "IntType", np.int8)
    with pytest.raises(OverflowError, match="64-bit"):
        build()


def test_one_warning_for_each_departure_from_the_range():
    thick = bts.Section.circle(radius=0.3, E=1.0, nu=0.0)
    fibers = [
        BAR,
        *(bts.line((0, y, 0.2), (2, y, 0.2), elements=2, section=thick) for y in (0.2, 0.7)),
    ]
    fibers.append(bts.line((0, 0.7, 0.7), (2, 0.7, 0.7), elements=40, section=SECTION))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build()
        assert not caught
        build(fibers)
    first, second = (str(warning.message) for warning in caught)
    assert "4 of 47 beam elements, on 2 of 4 fibers (first fiber 1)" in first
    assert "diameter" in first
    assert "40 of 47" in second
    assert "shorter" in second
    assert caught[0].filename.endswith("solids.py")
