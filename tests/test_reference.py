"""Problems with answers from outside this project.

"4C" marks results in the regression suite of 4C (github.com/4C-multiphysics/4C), with the name of
the input file. "Paper" is Steinbrecher, Popp and Meier. "Independent" is an independent
implementation of the same equations.
"""

import math

import numpy as np
import pytest

import dolfinx_bts as bts
from solids import Block, close, run

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore:.*beam elements, on")]

Y = (0, 1, 0)
HELD = {"displacement": (0, 0, 0), "rotation": (0, 0, 0)}
UNIT_CUBE = [(0, 0, 0), (1, 1, 1)]


def round_section(radius, E):
    return bts.Section.circle(radius=radius, E=E, nu=0.0, shear_factor=1.0)


def high_order_mortar():
    return bts.MortarCoupling(
        penalty=1, rotation_penalty=1, triad="average", degree=3, rotation_degree=2
    )


def test_end_moment_3d():
    """4C: rotational_coupling_mortar_line4_line3_deformation_gradient_3d_cross_section."""
    solid = Block([(-1, -0.5, -0.5), (1, 0.5, 0.5)], (6, 3, 3))
    solid.fix(x=-1)
    bar = bts.line((-0.1, 0, 0), (1, 0, 0), elements=1, section=round_section(0.1, 10), e2=Y)
    load = bts.PointLoad(bar.end, moment=(0.005, 0.005, 0.0075))
    run(solid.problem([bar], couplings=[high_order_mortar()], loads=[load]), 4)
    close(
        solid.at((1, -0.5, 0.5)),
        (0.11178568104857331, 0.11408486206143223, -0.1953205471366073),
        1e-8,
    )


PLANE = {
    "mortar_average": (0.061979916760203244, 0.8373809049001941),
    "gpts_orthogonal": (0.0637041033, 0.83172190320805),
    "gpts_polar": (0.062008036385274135, 0.8373610103491719),
    "gpts_director2": (0.055115615985580554, 0.8574047755775407),
}


@pytest.mark.parametrize("case", PLANE)
def test_plane(case):
    """4C: rotational_coupling_*_2d."""
    solid = Block([(-0.25, -2, -0.5), (0.25, 2, 0.5)], (1, 12, 3))
    solid.fix(y=-2, z=-0.5)
    solid.fix("xy", y=-2)
    solid.fix("x")
    bar = bts.line(
        (-0.25, 1.5, 0), (0.25, 1.5, 0), elements=1, section=round_section(0.2, 100), e2=Y
    )
    method, triad = case.split("_")
    springs = bts.GaussPointCoupling(penalty=100, rotation_penalty=1, triad=triad)
    coupling = high_order_mortar() if method == "mortar" else springs
    run(
        solid.problem([bar], couplings=[coupling], loads=[bts.LineLoad(bar, moment=(0.01, 0, 0))]),
        4,
    )
    close(solid.at((-0.25, 2, -0.5)), (0, *PLANE[case]), 1e-8)


def test_torsion_surface():
    """4C: rotational_coupling_circ."""
    solid = Block([(-2.5, -0.5, -0.5), (2.5, 0.5, 0.5)], (15, 3, 3), E=10, nu=0)
    solid.fix(x=-2.5)
    solid.pull((0, 0, 1e-5), z=0.5)
    solid.pull((0, 0, -1e-5), z=-0.5)
    solid.pull((0, 0, 0), [(0, 0, 0), (0, 0, -0.5), (0, 0.5, 0)], x=2.5)
    bar = bts.line((-2.5, 0, 0), (2.5, 0, 0), elements=15, section=round_section(0.125, 300), e2=Y)
    run(
        solid.problem(
            [bar], couplings=[bts.SurfaceCoupling(penalty=100, circumferential_points=128)]
        ),
        2,
    )
    close(
        solid.at((2.5, 0.5, 0.5)),
        (-0.007102650996045277, -0.2732755201631241, 0.1774271703818765),
        1e-8,
    )


@pytest.mark.parametrize(
    ("penalty", "degree", "corner", "tip"),
    [
        pytest.param(
            10,
            1,
            (-0.45788274922364525, -0.04906278744989213, 2.3233031863128653),
            (-0.24524280506273707, -0.026393973370223207, 1.9006772949486181),
            id="degree1",
        ),
        pytest.param(
            math.inf,
            2,
            (-0.45728437226527524, -0.05015783771803234, 2.321749012579592),
            (-0.24490139389546978, -0.02734584425108239, 1.8995609121036305),
            id="exact",
        ),
    ],
)
def test_hex27_positions(penalty, degree, corner, tip):
    """4C: mortar_penalty_line2 and mortar_lagrange_saddlepoint_line3, with the twist held."""
    solid = Block([(-5, -0.5, -0.5), (5, 0.5, 0.5)], (10, 1, 1), degree=2, nu=0)
    solid.fix(x=-5)
    bar = bts.line(
        (-4.5, 0.3, 0), (3.5, 0.3, 0), elements=7, section=round_section(0.05, 100), e2=Y
    )
    problem = solid.problem(
        [bar],
        couplings=[bts.MortarCoupling(penalty=penalty, degree=degree, triad=None)],
        bcs=[bts.Support(bar.start, rotation=(0, None, None))],
        loads=[bts.LineLoad(bar, force=(0, 0, 0.00025))],
    )
    run(problem, 2)
    close(solid.at((5, 0.5, 0.5)), corner, 1e-8)
    close(problem.beams.displacement(bar.node(7)), tip, 1e-8)


@pytest.mark.parametrize(
    ("cells", "length", "sway", "node", "point", "there"),
    [
        pytest.param(
            (1, 1, 10),
            1.24,
            0.5,
            (0, 0.2647173854896182, -0.0479259268499517),
            (-0.05, -0.05, 0.8),
            (0, 0.21219630104843276, -0.012883972936652447),
            id="protruding_column",
        ),
        pytest.param(
            (1, 2, 4),
            1.2,
            0.25,
            (0, 0.10160094281576265, -0.006717115928203112),
            (0.05, 0.05, 1),
            (0, 0.11685539808273311, -0.015846300675127815),
            id="along_cell_faces",
        ),
    ],
)
def test_column(cells, length, sway, node, point, there):
    """4C: beam_in_solid_column_segmentation and beam_along_solid_boundary_segmentation."""
    solid = Block([(-0.05, -0.05, 0), (0.05, 0.05, 1)], cells, E=1e9, nu=0)
    solid.fix(z=0)
    shear, bending = 30207.621669230764, 0.490874
    section = bts.Section(
        EA=78539.81634, GA2=shear, GA3=shear, GJ=37.75952692307692, EI2=bending, EI3=bending
    )
    bar = bts.line((0, 0, 0), (0, 0, length), elements=4, section=section, e2=(1, 0, 0))
    problem = solid.problem(
        [bar],
        couplings=[bts.GaussPointCoupling(penalty=1e10, triad=None)],
        bcs=[bts.Support(bar.start, **HELD), bts.Support(bar.end, displacement=(None, sway, None))],
    )
    run(problem, 10)
    close(problem.beams.displacement(bar.node(3)), node, 1e-8)
    close(solid.at(point), there, 1e-8)


def test_bend_45_degrees():
    """4C: beam3r_herm2line3_static_test1."""
    section = bts.Section(
        EA=1e7, GA2=1e7 / 2.4, GA3=1e7 / 2.4, GJ=703000, EI2=1e7 / 12, EI3=1e7 / 12
    )
    bend = bts.arc(
        (0, 0, 0), (0, 100, 0), (0, 0, 1), math.pi / 4, elements=5, section=section, e2=Y
    )
    load = bts.PointLoad(bend.end, force=(0, 0, 600))
    problem = bts.BeamProblem([bend], bcs=[bts.Support(bend.start, **HELD)], loads=[load])
    run(problem, 10)
    close(
        problem.beams.displacement(bend.end),
        (-23.821109728887702, -13.733340677454372, 53.61099082675391),
        1e-7,
    )


SHEAR = {
    "polar": -0.10000420593,
    "director2": 0.00452760954,
    "director3": -0.20309587575,
    "average": -0.0992841331,
    "orthogonal": -0.00103066305,
}


@pytest.mark.parametrize("triad", SHEAR)
def test_shear(triad):
    """Independent."""
    solid = Block(UNIT_CUBE, (1, 1, 1), nu=0)
    solid.fix("x")
    for side in (0, 1):
        solid.fix(y=side, z=0)
        solid.pull((0, 0.2 * side - 0.1, 0), z=side)
        solid.pull((0, 0, 0.2 * side - 0.1), y=side)
    bar = bts.line((0, 0.5, 0.5), (1, 0.5, 0.5), elements=1, section=round_section(0.1, 100), e2=Y)
    coupling = bts.MortarCoupling(penalty=100, rotation_penalty=100, triad=triad)
    problem = solid.problem([bar], couplings=[coupling])
    run(problem, 2)
    close(problem.beams.rotation(bar.start), (SHEAR[triad], 0, 0), 1e-7)


@pytest.mark.parametrize(
    ("triad", "corner"),
    [("average", (0.029937, -0.0681153)), ("orthogonal", (0.0293469, -0.0547324))],
)
def test_composite(triad, corner):
    """Paper: fiber composite under shear loading."""
    solid = Block(UNIT_CUBE, (1, 7, 7), nu=0)
    solid.fix("x")
    solid.fix("y", y=0)
    solid.fix(y=0, z=0)
    solid.pull((0, 0, -0.01), y=1)
    solid.pull((0, 0, 0.01), y=0)
    section, places = round_section(0.0125, 100), np.linspace(0.1, 0.9, 5)
    bars = [
        bts.line((0, y, z), (1, y, z), elements=1, section=section, e2=Y)
        for y in places
        for z in places
    ]
    coupling = bts.MortarCoupling(penalty=100, rotation_penalty=100, triad=triad)
    solid.problem(bars, couplings=[coupling]).solve()
    close(solid.at((0, 1, 1)), (0, *corner), 2e-7)


def test_curved_protruding_polar():
    """Independent."""
    solid = Block([(0, 0, 0), (2, 1, 0.6)], (6, 3, 2))
    solid.fix(x=0)
    solid.pull((0.02, 0, 0.002), x=2)
    section = bts.Section(EA=1, GA2=1 / 2.4, GA3=1 / 2.4, GJ=0.000275, EI2=1 / 4800, EI3=1 / 1200)
    bow = bts.arc(
        (0.2, 0.15, 0.1),
        (0.2, 1.55, 0.4),
        (0, -0.3, 1.4),
        0.9,
        elements=3,
        section=section,
        e2=(0, 1, 1),
    )
    problem = solid.problem(
        [bow],
        couplings=[bts.MortarCoupling(penalty=200, rotation_penalty=20)],
        loads=[bts.PointLoad(bow.end, force=(0, 0, -0.003), moment=(0.001, 0, 0.0005))],
    )
    run(problem, 5)
    close(solid.at((2, 1, 0.6)), (0.03655568798, -0.01245894031, -0.03902964283), 1e-7)
    close(problem.beams.displacement(bow.end), (0.01324049437, -0.00362380188, -0.0284311522), 1e-7)
    close(problem.beams.rotation(bow.end), (0.17860411992, 0.0886674407, 0.04192923493), 1e-7)
