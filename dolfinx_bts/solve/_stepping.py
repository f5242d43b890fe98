"""Load steps, which shrink when they fail and grow again."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

from dolfinx_bts._parallel import on_all_ranks
from dolfinx_bts.assembly._system import System
from dolfinx_bts.solve._newton import Newton
from dolfinx_bts.solve._predictor import Predictor
from dolfinx_bts.solve._progress import Progress

Update = Callable[[float], Any] | None

_HALVINGS = 10
# Newton's method can find a prescribed turn of more than this in the wrong direction.
_LARGEST_TURN = 0.5 * math.pi * (1 + 1e-9)


class ConvergenceError(RuntimeError):
    """No equilibrium was found. The problem is left in its last converged state."""


class Step(float):
    """A load factor that has been reached.

    Attributes:
        number: Counts the steps from 1.
        iterations: The Newton iterations spent on it, failed attempts included.
    """

    number: int
    iterations: int


class Stepper:
    """Moves a system from one converged state to the next."""

    def __init__(self, system: System, newton: Newton, load_factor: Any) -> None:
        self._system, self._newton, self._load_factor = system, newton, load_factor
        self._comm = system.layout.comm
        self._iterations = 0
        # Whether the state comes from a checkpoint, so that `steps` has nothing left at t = 1.
        self.resumed = False

    def _set_load(self, t: float, update: Update) -> None:
        if self._load_factor is not None:
            self._load_factor.value = t
        if update is not None:
            with on_all_ranks(self._comm):
                update(t)
        self._system.prescribe(t)

    def settle(self, update: Update = None) -> None:
        """Put the user's functions and the loads at the last converged state."""
        system = self._system
        system.write_solid()
        self._newton.x.array_w[:] = system.unknowns_of(system.state)
        self._set_load(system.t, update)

    def _attempt(self, t: float, update: Update, predictor: Predictor | None) -> str | None:
        system, newton = self._system, self._newton
        system.read_solid()
        self._set_load(t, update)
        if predictor and system.largest_turn > _LARGEST_TURN:
            return f"a support turns by {system.largest_turn:.3g} radians at once"
        start = system.unknowns_of(system.state) + (predictor.change(t) if predictor else 0.0)
        failure = newton.solve(start)
        self._iterations += newton.snes.getIterationNumber()
        if failure is None:
            system.commit(newton.x.array_r, t)
            newton.x.array_w[:] = system.unknowns_of(system.state)
            newton.advise()
        else:
            system.write_solid()
        return failure

    @contextlib.contextmanager
    def _guarded(self, update: Update) -> Iterator[None]:
        """Whatever goes wrong, end in the last converged state."""
        with self._newton.interrupt.deferred():
            try:
                yield
            except (Exception, KeyboardInterrupt):
                with contextlib.suppress(Exception):  # The first error is the one to report.
                    self.settle(update)
                raise
            self._newton.interrupt.check()

    def solve(self) -> None:
        t = 1.0 if self._load_factor is None else float(self._load_factor.value)
        try:
            with self._guarded(None):
                failure = self._attempt(t, None, None)
                if failure:
                    raise ConvergenceError(
                        f"No equilibrium was found at load factor {t:.6g}: {failure}. The state is "
                        "the one before. If the load is large, apply it with problem.steps(n)."
                    )
        finally:
            if self._load_factor is not None:
                self._load_factor.value = t

    def _reach(
        self,
        goal: float,
        size: float,
        least: float,
        update: Update,
        predictor: Predictor,
        progress: Progress,
    ) -> float:
        """Step to ``goal``, starting with steps of ``size``; return the size to go on with."""
        system, held_back = self._system, False
        while True:
            left = goal - system.t
            t = goal if abs(left) <= size * (1 + 1e-9) else system.t + math.copysign(size, left)
            failure = self._attempt(t, update, predictor)
            if failure is None:
                predictor.remember()
                size, held_back = size if held_back else 2 * size, False
                if t == goal:
                    return size
                continue
            size, held_back = abs(t - system.t) / 2, True
            if size < least:
                raise ConvergenceError(
                    f"No equilibrium was found at load factor {t:.6g}, on the way to {goal:.6g}, "
                    f"even with a step of {2 * size:.2g}: {failure}. The state is the last "
                    f"converged one, at load factor {system.t:.6g}. If the structure buckles or "
                    "collapses there, prescribe displacements instead of loads."
                )
            progress.note(f"halving the step to load factor {t:.6g}: {failure}")
            predictor.forget()
            predictor.remember()

    def steps(self, count: int, update: Update, show: bool) -> Iterator[Step]:
        system, interrupt = self._system, self._newton.interrupt
        done = max(math.floor(system.t * count + 1e-9), 0)
        if done >= count and not self.resumed:
            done = 0
        self.resumed = False
        progress = Progress(count, done, show and self._comm.rank == 0)
        if done >= count:
            progress.note("The checkpoint is at the full load already: no step is left to solve.")
        predictor, size = Predictor(system), math.inf
        system.read_solid()
        predictor.remember()
        with contextlib.ExitStack() as stack:
            stack.callback(progress.close)
            if self._comm.size > 1:  # The loop's body communicates too.
                stack.enter_context(interrupt.deferred())
            for number in range(done + 1, count + 1):
                self._iterations = 0
                step = Step(number / count)
                with self._guarded(update):
                    least = 0.5**_HALVINGS / count * (1 - 1e-9)
                    size = self._reach(float(step), size, least, update, predictor, progress)
                step.number, step.iterations = number, self._iterations
                progress.advance(number, step, step.iterations)
                if number == count and not self._comm.allreduce(int(system.state.any())):
                    progress.note(
                        "Nothing has moved. If F multiplies its load by a Constant, pass that "
                        "Constant as load_factor."
                    )
                yield step
                interrupt.check()
