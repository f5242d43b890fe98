"""Every linear solver gives the answer of plain Newton with LU."""

import math

from mpi4py import MPI

import pytest

import dolfinx_bts as bts
from dolfinx_bts.solve import _direct, _iterative, _linear
from solids import PLAIN_NEWTON, Block, close, run

pytestmark = pytest.mark.parallel


def solved(ratio=100, count=20, steps=1, cells=8, **options):
    solid = Block([(0, 0, 0), (1, 1, 1)], (cells,) * 3)
    solid.fix(x=0)
    solid.pull((0.01, 0, 0.004), x=1)
    section = bts.Section.circle(radius=0.015, E=ratio, nu=0.3)
    fibers = bts.random_fibers(solid.mesh, length=0.5, elements=2, section=section, count=count)
    if count:  # One long fiber, which several ranks share.
        fibers.append(bts.line((0, 0.1, 0.2), (1, 0.9, 0.7), elements=10, section=section))
    problem, counts = solid.problem(fibers, **options), []
    problem.solver.setMonitor(lambda snes, *_: counts.append(snes.getKSP().getIterationNumber()))
    run(problem, steps)
    return problem, solid.at((1, 1, 1), (0.4, 0.5, 0.1)), max(counts)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"count": 0},
        {"ratio": 1000},
        {"couplings": bts.MortarCoupling(penalty=math.inf, rotation_penalty=math.inf)},
    ],
)
def test_iterative(model):
    problem, answer, iterations = solved(
        linear_solver="iterative", petsc_options={"ksp_rtol": 1e-8}, **model
    )
    assert problem.solver.getKSP().getPC().getType() in ("fieldsplit", "gamg")
    assert iterations <= 60
    close(answer, solved(petsc_options=PLAIN_NEWTON, **model)[1], 1e-11)


def test_stiff_fibers_change_the_smoother_within_a_solve():
    options = {"ksp_rtol": 1e-8, "snes_type": "ksponly"}
    problem, *_ = solved(ratio=1e4, linear_solver="iterative", petsc_options=options)
    multigrid = problem.solver.getKSP().getPC().getFieldSplitSubKSP()[1].getPC()
    assert multigrid.getMGSmoother(1).getPC().getType() == "sor"


def test_default_is_iterative_for_a_large_solid_and_falls_back(monkeypatch, recwarn):
    small, expected, _ = solved()
    assert small.solver.getKSP().getPC().getType() == "lu"
    monkeypatch.setattr(_iterative, "_LARGEST_CUT", 100)
    assert solved()[0].solver.getKSP().getPC().getType() == "fieldsplit"
    monkeypatch.setattr(_linear, "_STALLED", 3)
    problem, answer, _ = solved()
    assert problem.solver.getKSP().getPC().getType() == "lu"
    close(answer, expected, 1e-11)
    assert sum("stalled" in str(w.message) for w in recwarn) == (MPI.COMM_WORLD.rank == 0)


def test_one_factorization_serves_many_steps():
    problem, answer, _ = solved(steps=6)
    assert problem._newton.linear.setups <= 3
    close(answer, solved(steps=2, petsc_options=PLAIN_NEWTON)[1], 1e-11)


@pytest.mark.parametrize("slenderness", [30, 3000])
def test_single_precision_gives_way_when_it_is_too_coarse(monkeypatch, slenderness):
    monkeypatch.setattr(_direct, "_LARGE", 0)
    section = bts.Section.circle(radius=1 / slenderness, E=1.0, nu=0.3)
    beam = bts.line((0, 0, 0), (0.6, 0.8, 0), elements=slenderness // 6, section=section)
    clamp = bts.Support(beam.start, displacement=(0, 0, 0), rotation=(0, 0, 0))
    load = bts.PointLoad(beam.end, moment=(0, 0, 0.01 * section.EI3))
    problem = bts.BeamProblem([beam], bcs=[clamp], loads=[load])
    problem.solve()
    close(problem.beams.rotation(beam.end), (0, 0, 0.01), 1e-10)
    assert ("single" in problem.summary()) == (slenderness == 30)
