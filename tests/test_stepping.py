"""Load steps, their failures, and the options of the solver."""

import io
import os
import signal
import sys
import weakref

from mpi4py import MPI

import numpy as np
import psutil
import pytest
from petsc4py import PETSc

import dolfinx_bts as bts
from solids import PLAIN_NEWTON, Block, close, run

pytestmark = pytest.mark.parallel

SECTION = bts.Section.circle(radius=0.04, E=100.0, nu=0.3)
LAST_RANK = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1


class Stretched:
    """A reinforced block whose end `update` moves."""

    def __init__(self, stretch=0.4, cells=(4, 2, 2), material=None, **options):
        self.solid = Block(cells=cells, **({"material": material} if material else {}))
        self.solid.fix(x=0)
        self.end, self.stretch = self.solid.drive(self.solid.where(x=2)), stretch
        self.bar = bts.line((0.2, 0.3, 0.4), (1.8, 0.6, 0.7), elements=3, section=SECTION)
        self.problem = self.solid.problem([self.bar], **options)
        self.attempts = []

    def update(self, t):
        self.attempts.append(t)
        self.end.x.array[::3] = self.stretch * t

    def state(self):
        return np.append(
            self.solid.at((1, 0, 0), (2, 1, 1)), self.problem.beams.displacement(self.bar.end)
        )


def state_at(t):
    model = Stretched(0.4 * t)
    run(model.problem, 2, update=model.update)
    return model.state()


def test_dirichlet_values_are_lifted_through_the_tangent():
    """Set directly, the end would pass through the cells next to it, and ln J would be NaN."""
    model = Stretched(-0.3, cells=(20, 2, 2), material=bts.materials.neo_hooke)
    model.update(1.0)
    assert model.problem.solve() is model.solid.u
    close(model.solid.at((2, 0.5, 0.5)), (-0.3, 0, 0), 1e-15)


def test_a_failed_step_is_halved_and_grows_again():
    model = Stretched()

    def update(t):
        too_far = 0.25 <= model.problem.t < 0.375 and t - model.problem.t > 0.07
        model.update(t)
        if too_far:
            model.end.x.array[:] = np.nan
        else:
            model.end.x.array[1::3] = model.end.x.array[2::3] = 0

    steps = run(model.problem, 4, update=update)
    assert steps == [0.25, 0.5, 0.75, 1.0]
    assert [step.number for step in steps] == [1, 2, 3, 4]
    assert model.attempts == [0.25, 0.5, 0.375, 0.3125, 0.375, 0.5, 0.75, 1.0]
    close(model.state(), state_at(1), 1e-10)


def test_giving_up_keeps_the_last_state_and_can_go_on():
    model = Stretched()

    def update(t):
        model.update(t)
        model.end.x.array[1::3] = np.nan if t > 0.5 else 0

    with pytest.raises(
        bts.ConvergenceError, match=r"on the way to 0\.75.*NaN.*at load factor 0\.5\."
    ):
        run(model.problem, 4, update=update)
    assert model.problem.t == model.solid.t.value == 0.5
    close(model.state(), state_at(0.5), 1e-10)
    assert run(model.problem, 4, update=model.update) == [0.75, 1.0]
    close(model.state(), state_at(1), 1e-10)


@pytest.mark.parametrize("count", [1, 3])
def test_steps_begin_anew_after_the_full_load(count):
    model = Stretched(0.1)
    run(model.problem, count, update=model.update)
    model.stretch = 0.4
    assert len(run(model.problem, count, update=model.update)) == count
    close(model.state(), state_at(1), 1e-10)


def test_options_in_the_global_database_count():
    database = PETSc.Options("mine_")
    database["ksp_type"] = "preonly"
    try:
        model = Stretched(petsc_options_prefix="mine_")
        assert model.problem.solver.getKSP().getType() == "preonly"
        assert database.getAll() == {"ksp_type": "preonly"}
    finally:
        database.delValue("ksp_type")


def test_inverted_cells_are_no_solution():
    solid = Block(nu=0)
    every = solid.drive(solid.where())
    every.interpolate(lambda x: np.array([-1.5 * x[0], 0 * x[0], 0 * x[0]]))
    with pytest.raises(bts.ConvergenceError, match="16 cells are inverted"):
        solid.problem([]).solve()
    assert solid.largest() == 0


def test_singular_tangent_is_explained():
    solid = Block()
    solid.pull((1, 0, 0), x=2)
    solid.E.value = 0.0
    with pytest.raises(bts.ConvergenceError, match=r"singular.*rigid motion"):
        solid.problem([]).solve()


@pytest.mark.parametrize(
    ("where", "handler"),
    [
        *((where, signal.default_int_handler) for where in ("update", "newton", "body")),
        ("newton", signal.SIG_DFL),  # As Gmsh leaves it.
    ],
)
def test_ctrl_c_on_one_rank_stops_all_in_a_converged_state(request, where, handler):
    before = signal.signal(signal.SIGINT, handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    model = Stretched()

    def press(place):
        if place == where and LAST_RANK and model.problem.t == 0.5:
            os.kill(os.getpid(), signal.SIGINT)

    def update(t):
        model.update(t)
        if t > 0.5:
            press("update")

    model.problem.solver.setMonitor(lambda _, iteration, norm: iteration == 1 and press("newton"))
    with pytest.raises(KeyboardInterrupt):
        for _ in model.problem.steps(4, update=update):
            press("body")
    assert signal.getsignal(signal.SIGINT) is handler
    close(model.state(), state_at(0.5), 1e-10)


def test_an_error_in_update_on_one_rank_is_raised_on_all():
    with pytest.raises(ZeroDivisionError):
        run(Stretched().problem, 2, update=lambda t: 1 / (not LAST_RANK))


def test_mumps_gets_more_workspace():
    model = Stretched(cells=(12, 6, 6), petsc_options={"mat_mumps_icntl_14": -90})
    model.update(0.1)
    model.problem.solve()
    assert model.problem.solver.getKSP().getPC().getFactorMatrix().getMumpsIcntl(14) > 0


def test_petsc_options_are_honoured_and_stay_private():
    default = Stretched().problem.solver.getKSP().getPC()
    assert (default.getType(), default.getFactorSolverType()) == ("lu", "mumps")
    for options in [
        PLAIN_NEWTON,
        {"ksp_type": "gmres", "pc_factor_mat_solver_type": "superlu_dist"},
        {"snes_linesearch_type": "bt"},
    ]:
        model = Stretched(petsc_options=options)
        run(model.problem, 2, update=model.update)
        assert model.problem.solver.getKSP().getType() == options.get("ksp_type", "fgmres")
        close(model.state(), state_at(1), 1e-10)
    assert not PETSc.Options("bts_").getAll()

    loose, short = (
        Stretched(petsc_options={"snes_rtol": 0.5}),
        Stretched(petsc_options={"snes_max_it": 1}),
    )
    for model in (loose, short):
        model.update(1.0)
    loose.problem.solve()
    assert loose.problem.solver.getIterationNumber() == 1
    with pytest.raises(bts.ConvergenceError, match="DIVERGED_MAX_IT"):
        short.problem.solve()


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_comes_from_the_first_rank(monkeypatch, terminal):
    model, screen = Stretched(), io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stdout", screen)
    list(model.problem.steps(3, update=model.update))
    text = screen.getvalue()
    if MPI.COMM_WORLD.rank:
        assert not text
    elif terminal:
        assert "\r100%" in text
    else:
        assert [line[:9] for line in text.split("\n")] == [
            "step 1/3:",
            "step 2/3:",
            "step 3/3:",
            "",
        ]


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron", "prism"])
def test_default_penalty_is_a_multiple_of_the_shear_modulus(cell):
    bar = bts.line((0.2, 0.2, 0.2), (1.8, 0.3, 0.2), elements=2, section=SECTION)
    assert "penalty 2e+05," in Block(cell=cell, E=5, nu=0.25).problem([bar]).summary()


def test_summary(capsys):
    solid = Block()
    solid.fix(x=0)
    bar = bts.line((0.25, 0.2, 0.2), (3.75, 0.2, 0.2), elements=2, section=SECTION)
    text = solid.problem([bar]).summary()
    assert capsys.readouterr().out == ("" if MPI.COMM_WORLD.rank else text + "\n")
    words = " ".join(text.split())
    # 45 solid nodes, 3 + 3 + 5 beam blocks, 2 + 2 multipliers.
    for part in [
        "fibers 1,",
        "elements 2",
        "segments 4",
        "50.0%",
        "unknowns 180",
    ]:
        assert part in words


@pytest.mark.parametrize("kind", ["newtontr", "qn"])
def test_other_snes_types(kind):
    scaling = {"snes_qn_scale_type": "jacobian"} if kind == "qn" else {}
    model = Stretched(0.04, petsc_options={"snes_type": kind, **scaling})
    model.update(1.0)
    model.problem.solve()
    close(model.state(), state_at(0.1), 1e-9)


def test_a_dropped_problem_needs_no_garbage_collector():
    """The collector runs at other times on each rank."""
    model = Stretched()
    run(model.problem, 1, update=model.update)
    system = weakref.ref(model.problem._system)
    model.problem = None
    assert system() is None


def test_dropped_problems_free_their_memory():
    sizes = []
    for _ in range(200):
        model = Stretched(petsc_options={"snes_rtol": 0.5})
        model.update(1e-9)
        model.problem.solve()
        sizes.append(psutil.Process().memory_info().rss)
    assert sizes[-1] - sizes[50] < 3e6
