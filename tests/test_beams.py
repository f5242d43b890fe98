"""Beams alone, against closed forms."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dolfinx_bts as bts
from solids import close, run

pytestmark = pytest.mark.parallel

SLENDER = bts.Section(EA=1e9, GA2=1e9, GA3=1e9, GJ=0.8, EI2=1, EI3=1)
STOUT = bts.Section(EA=900, GA2=300, GA3=200, GJ=2, EI2=3, EI3=5)
HELD = {"displacement": (0, 0, 0), "rotation": (0, 0, 0)}


def cantilever(section, elements):
    beam = bts.line((0, 0, 0), (1, 0, 0), elements=elements, section=section, e2=(0, 1, 0))
    return beam, bts.Support(beam.start, **HELD)


def test_elastica():
    """The table of elliptic integrals, by P L^2 / EI."""
    table = {
        1: (0.05643324, 0.30172077),
        2: (0.16064172, 0.49345748),
        5: (0.38762836, 0.71379152),
        10: (0.55499560, 0.81060902),
    }
    beam, clamp = cantilever(SLENDER, 48)
    problem = bts.BeamProblem(
        [beam], bcs=[clamp], loads=[bts.PointLoad(beam.end, force=(0, 10, 0))]
    )
    tips = {step.number / 2: problem.beams.displacement(beam.end) for step in problem.steps(20)}
    for load, (shortening, deflection) in table.items():
        close(tips[load], (-shortening, deflection, 0), 1e-7)


@pytest.mark.parametrize("prescribed", [False, True])
def test_rolls_into_two_circles(prescribed):
    beam, clamp = cantilever(STOUT, 32)
    turn = bts.Support(beam.end, rotation=(0, 0, 4 * np.pi))
    moment = bts.PointLoad(beam.end, moment=(0, 0, 4 * np.pi * 5))
    options = {"bcs": [clamp, turn]} if prescribed else {"bcs": [clamp], "loads": [moment]}
    problem = bts.BeamProblem([beam], **options)
    run(problem, 1 if prescribed else 10)
    along = problem.beams.along(beam)
    angle = 4 * np.pi * along.arc_length
    circle = np.column_stack([np.sin(angle), 1 - np.cos(angle), 0 * angle]) / (4 * np.pi)
    close(along.position + along.displacement, circle, 1e-5)
    close(along.triad, Rotation.from_rotvec(angle[:, None] * [0, 0, 1]).as_matrix(), 1e-9)
    close(problem.reaction(clamp).moment, (0, 0, -20 * np.pi), 1e-8)
    assert problem.beams.energy()["bending"] == pytest.approx(0.5 * 5 * (4 * np.pi) ** 2)


@pytest.mark.parametrize("others", [0, None])
def test_prescribed_twist_of_many_turns(others):
    beam, clamp = cantilever(bts.Section(EA=900, GA2=3000, GA3=3000, GJ=0.01, EI2=3, EI3=3), 8)
    turn = bts.Support(beam.end, rotation=(5 * np.pi, others, others))
    problem = bts.BeamProblem([beam], bcs=[clamp, turn])
    run(problem, 2)
    close(problem.reaction(turn).moment, (0.05 * np.pi, 0, 0), 1e-10)


def test_resultants_energies_and_reactions_of_a_cantilever():
    beam, clamp = cantilever(STOUT, 8)
    (N, Q2, Q3), T = 1e-7 * np.array([3.0, 2.0, -1.0]), 4e-7
    problem = bts.BeamProblem(
        [beam], bcs=[clamp], loads=[bts.PointLoad(beam.end, force=(N, Q2, Q3), moment=(T, 0, 0))]
    )
    problem.solve()
    along = problem.beams.along(beam)
    arm = 1 - along.arc_length
    close(along.force, (N, Q2, Q3), 1e-12)
    close(along.moment, np.column_stack([T + 0 * arm, -Q3 * arm, Q2 * arm]), 1e-12)
    expected = {
        "tension": N**2 / 1800,
        "shear": Q2**2 / 600 + Q3**2 / 400,
        "torsion": T**2 / 4,
        "bending": Q3**2 / 18 + Q2**2 / 30,
    }
    assert problem.beams.energy() == pytest.approx(expected, rel=1e-5, abs=0)
    close(problem.reaction(clamp), [(-N, -Q2, -Q3), (-T, Q3, -Q2)], 1e-12)
    close(problem.reaction(clamp, about=(1, 0, 0)).moment, (-T, 0, 0), 1e-12)


def test_line_loads_and_callable_values():
    beam, clamp = cantilever(STOUT, 8)
    loads = [
        bts.LineLoad(beam, force=lambda t: (0, 1e-5 * t**2, 0)),
        bts.LineLoad(beam, moment=(2e-5, 0, 0)),
    ]
    problem = bts.BeamProblem([beam], bcs=[clamp], loads=loads)
    for t in problem.steps(2):
        assert problem.beams.displacement(beam.end)[1] == pytest.approx(
            1e-5 * t**2 * (1 / 40 + 1 / 600), rel=1e-5
        )
        twists = problem.beams.rotation([beam.node(4), beam.end])[:, 0]
        assert twists == pytest.approx(1e-5 * t * np.array([3 / 8, 1 / 2]), rel=1e-5)


def test_right_angle_frame():
    first, clamp = cantilever(STOUT, 4)
    second = bts.line((1, 0, 0), (1, 2, 0), elements=4, section=STOUT, e2=(-1, 0, 0))
    load = bts.PointLoad(second.end, force=(0, 0, 1e-6))
    problem = bts.BeamProblem(
        [first, second], bcs=[clamp, bts.Joint(first.end, second.start)], loads=[load]
    )
    problem.solve()
    bending, torsion, shear = (1 + 8) / (3 * 3), 4 / 2, 3 / 200
    assert problem.beams.displacement(second.end)[2] == pytest.approx(
        1e-6 * (bending + torsion + shear), rel=1e-6
    )


def test_pinned_joint_passes_no_moment():
    left, clamp = cantilever(STOUT, 4)
    right = bts.line((3, 0, 0), (1, 0, 0), elements=4, section=STOUT, e2=(0, 1, 0))
    bcs = [clamp, bts.Support(right.start, **HELD), bts.Joint(left.end, right.end, kind="pinned")]
    problem = bts.BeamProblem(
        [left, right], bcs=bcs, loads=[bts.PointLoad(right.end, force=(0, 1e-6, 0))]
    )
    problem.solve()
    stiffness = 1 / (1 / 15 + 1 / 300) + 1 / (8 / 15 + 2 / 300)
    assert problem.beams.displacement(left.end)[1] == pytest.approx(1e-6 / stiffness, rel=1e-6)
    close(problem.beams.along(left).moment[-1], 0, 1e-12)


def test_closed_ring_between_two_forces():
    thin = bts.Section(EA=900, GA2=1e6, GA3=1e6, GJ=2, EI2=3, EI3=5)
    ring = bts.arc(
        (1, 0, 0), (0, 0, 0), (0, 0, 1), 2 * np.pi, elements=64, section=thin, e2=(-1, 0, 0)
    )
    load = bts.PointLoad(ring.node(32), force=(-1e-6, 0, 0))
    problem = bts.BeamProblem([ring], bcs=[bts.Support(ring.start, **HELD)], loads=[load])
    problem.solve()
    opening = (np.pi / 4 - 2 / np.pi) / 5 + np.pi / 4 * (1 / 900 + 1e-6)
    assert problem.beams.displacement(ring.node(32))[0] == pytest.approx(-1e-6 * opening, rel=1e-5)


def test_free_prestrain_causes_no_stress():
    beam, clamp = cantilever(STOUT, 16)
    strain = bts.Prestrain(beam, axial=0.1, curvature=(0, 0, np.pi / 2))
    problem = bts.BeamProblem([beam], bcs=[clamp], loads=[strain])
    run(problem, 2)
    radius = 1.1 / (np.pi / 2)
    close(problem.beams.displacement(beam.end), (radius - 1, radius, 0), 1e-7)
    close(list(problem.beams.energy().values()), 0, 1e-9)


def test_results_as_csv(shared_tmp_path):
    beam, clamp = cantilever(STOUT, 2)
    problem = bts.BeamProblem([beam], bcs=[clamp], loads=[bts.PointLoad(beam.end, force=(9, 0, 0))])
    problem.solve()
    problem.beams.along(beam, points_per_element=3).to_csv(shared_tmp_path / "new" / "beam.csv")
    table = np.genfromtxt(shared_tmp_path / "new" / "beam.csv", delimiter=",", names=True)
    close(table["s"], [0, 0.25, 0.5, 0.5, 0.75, 1], 1e-14)
    close(table["ux"], table["s"] / 100, 1e-14)
    close(table["N"], 9, 1e-11)
