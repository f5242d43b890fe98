"""The linear solves of Newton's method: scaled, and with a preconditioner that is kept."""

from petsc4py import PETSc

from dolfinx_bts.assembly._system import System
from dolfinx_bts.solve._convergence import TOLERANCE, ConvergenceTest
from dolfinx_bts.solve._direct import Direct
from dolfinx_bts.solve._options import Options
from dolfinx_bts.solve._scales import Scales


class LinearSolver:
    """Hooks around each solve of SNES's KSP.

    FGMRES solves the scaled system. A factorization serves later tangents too, until an
    iteration with it costs more than the average since it was made.

    Attributes:
        setups: How often a preconditioner has been built.
    """

    def __init__(
        self, system: System, scales: Scales, test: ConvergenceTest, options: Options, kind: str
    ) -> None:
        self._system, self._scales, self._test, self._options = system, scales, test, options
        options.defaults |= {"ksp_type": "fgmres", "ksp_gmres_restart": 100, "ksp_max_it": 1000}
        self.preconditioner = Direct(options)
        self.setups = 0
        self.first_iteration = True
        self._version = 0
        self._spent, self._solves, self._worn, self._fresh = 0.0, 0, True, True
        self._managed = False

    def attach(self, ksp: PETSc.KSP) -> None:
        ksp.setPreSolve(self._before)
        ksp.setPostSolve(self._after)
        ksp.setMonitor(self._watch)

    def describe(self, ksp: PETSc.KSP) -> str:
        pc = ksp.getPC()
        return f"{ksp.getType()} with {pc.getType()} " + (
            f"({pc.getFactorSolverType()})" if pc.getType() == "lu" else ""
        )

    def forget(self) -> None:
        """Build the preconditioner anew for the next solve."""
        self._worn = True

    def _refresh(self, ksp: PETSc.KSP) -> None:
        pc = ksp.getPC()
        pc.setReusePreconditioner(False)
        with self._system.timed("preconditioner"):
            self.preconditioner.refresh(pc)
        pc.setReusePreconditioner(True)
        self.setups += 1
        self._version, self._fresh = self._scales.version, True
        self._spent, self._solves = self.preconditioner.cost, 0

    def _tolerance(self) -> float:
        """Solve no tighter than the Newton step can use."""
        expected = self._test.first_step if self.first_iteration else self._test.error
        return min(max(0.1 * TOLERANCE / max(expected, 1e-300), 1e-6), 1e-2)

    def _scale(self, b: PETSc.Vec) -> None:
        self._system.matrix.A.diagonalScale(self._scales.rows, self._scales.columns)
        b.pointwiseMult(b, self._scales.rows)

    def _before(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._scale(b)
        if not self._options.chosen("ksp_rtol"):
            ksp.setTolerances(rtol=self._tolerance())
        self._managed = ksp.getPC().getType() == "lu"
        self._fresh = False
        if self._managed:  # SNES has just cleared this flag.
            ksp.getPC().setReusePreconditioner(True)
        flexible = ksp.getType() == "fgmres"
        if self._managed and (self._worn or not flexible or self._version != self._scales.version):
            self._refresh(ksp)

    def _watch(self, ksp: PETSc.KSP, iteration: int, norm: float) -> None:
        # A flexible method lets the preconditioner change in the middle of a solve.
        if self._managed and not self._fresh and iteration >= self.preconditioner.cost:
            self._refresh(ksp)
            self._spent -= iteration

    def _after(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        scales = self._scales
        x.pointwiseMult(x, scales.columns)
        for vector in (scales.rows, scales.columns):
            vector.reciprocal()
        self._scale(b)
        for vector in (scales.rows, scales.columns):
            vector.reciprocal()
        iterations = ksp.getIterationNumber()
        self._spent += iterations
        self._solves += 1
        self._worn = not self._fresh and iterations > self._spent / self._solves
        self._worn |= ksp.getConvergedReason() < 0 or self.preconditioner.cost == 0
        self.first_iteration = False
