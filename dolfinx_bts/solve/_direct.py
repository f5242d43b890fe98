"""The LU factorization, as a preconditioner."""

from petsc4py import PETSc

from dolfinx_bts.solve._options import Options

_WORKSPACE = "mat_mumps_icntl_14"
_OUT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
_NO_SUCH_PACKAGE = 92  # PETSC_ERR_MISSING_FACTOR
_MOST_WORKSPACE = 20_000  # Percent above MUMPS's estimate.
# Below this many unknowns, every tangent is factorized: Newton's method is then exact.
_TINY = 1500
# From this many on, factors in single precision are tried: they halve time and memory.
_LARGE = 20_000
_SINGLE_ITERATIONS = 8


class Direct:
    """Factorizes, and gives MUMPS more workspace or precision when it needs them.

    Attributes:
        cost: Of a factorization, in iterations that use it.
        failure: Why the last factorization failed, or None.
    """

    type = "lu"

    def __init__(self, options: Options, size: int) -> None:
        self._options, self._size = options, size
        options.defaults["pc_type"] = "lu"
        self._single = self._spoilt = False
        if PETSc.Sys.hasExternalPackage("mumps"):
            options.defaults["pc_factor_mat_solver_type"] = "mumps"
            own_choice = options.chosen(
                "ksp_type", "pc_type", "pc_factor_mat_solver_type", "pc_precision"
            )
            if size >= _LARGE and not own_choice:
                self._single, options.defaults["pc_precision"] = True, "single"
        self.cost = 0.0
        self.failure: str | None = None

    def describe(self, pc: PETSc.PC) -> str:
        return f"LU by {pc.getFactorSolverType()}" + " in single precision" * self._single

    def too_weak(self, iterations: int, digits: float) -> bool:
        """Whether new factors, which gained so many digits, should give way to finer ones."""
        return iterations >= _SINGLE_ITERATIONS and self._use_double()

    def _use_double(self) -> bool:
        if not self._single:
            return False
        self._single, self._spoilt = False, True
        self._options.defaults["pc_precision"] = "double"
        return True

    def refresh(self, pc: PETSc.PC) -> None:
        while self._factorize(pc):
            pass

    def _factorize(self, pc: PETSc.PC) -> bool:
        """Try once, and say whether another try could do better."""
        if self._spoilt:  # PETSc's factors remember their errors and their precision.
            reset(pc)
        self._spoilt, self.failure = True, "the factorization failed"
        try:
            with self._options.active():
                pc.setUp()
        except PETSc.Error as error:
            if self._use_double():  # This MUMPS may come in one precision only.
                return True
            if error.ierr == _NO_SUCH_PACKAGE:
                raise ValueError(
                    f"This PETSc has no LU factorization {pc.getFactorSolverType()!r} for this "
                    "number of ranks. Check pc_factor_mat_solver_type, or leave it out."
                ) from None
            raise
        factor = pc.getFactorMatrix() if pc.getFactorSolverType() == "mumps" else None
        code = -pc.getFailedReason() if factor is None else factor.getMumpsInfog(1)
        if code >= 0:
            self._spoilt, self.failure = False, None
            if factor is not None and self._size >= _TINY:
                self.cost = _cost(factor)
        if code >= 0 or factor is None:
            return False
        self.failure = f"the factorization failed with MUMPS's error {code}"
        if code in (-13, -19):
            self.failure += " (out of memory: use more ranks, or linear_solver='iterative')"
        elif code in (-6, -10):
            self.failure = "the factorization found the tangent singular"
            return self._use_double()
        elif code in _OUT_OF_WORKSPACE and factor.getMumpsIcntl(14) < _MOST_WORKSPACE:
            self._options.given[_WORKSPACE] = 2 * max(factor.getMumpsIcntl(14), 25)
            return True
        return False


def reset(pc: PETSc.PC) -> None:
    """Drop all that a preconditioner has built, and its memory of failure."""
    operators = pc.getOperators()
    pc.reset()
    pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
    pc.setOperators(*operators)


def _cost(factor: PETSc.Mat) -> float:
    """From counts rather than clocks, so that runs repeat exactly."""
    entries = factor.getMumpsInfog(29)
    entries = entries if entries > 0 else -1e6 * entries
    # An iteration streams the factors from memory; the elimination runs from cache.
    return 13 + factor.getMumpsRinfog(3) / (90 * entries)
