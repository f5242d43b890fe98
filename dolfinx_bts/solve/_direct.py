"""The LU factorization, as a preconditioner."""

from petsc4py import PETSc

from dolfinx_bts.solve._options import Options

_WORKSPACE = "mat_mumps_icntl_14"
_OUT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
_MOST_WORKSPACE = 20_000  # Percent above MUMPS's estimate.
# Below this many unknowns a new factorization costs less than thinking about the old one.
_TINY = 1500


class Direct:
    """Factorizes, and gives MUMPS more workspace when it runs out.

    Attributes:
        cost: Of a factorization, in iterations that use it.
        failure: Why the last factorization failed, or None.
    """

    name = "direct"

    def __init__(self, options: Options) -> None:
        self._options = options
        options.defaults["pc_type"] = "lu"
        if PETSc.Sys.hasExternalPackage("mumps"):
            options.defaults["pc_factor_mat_solver_type"] = "mumps"
        self.cost = 0.0
        self.failure: str | None = None

    def refresh(self, pc: PETSc.PC) -> None:
        while True:
            if self.failure:  # PETSc's factors remember their errors.
                operators = pc.getOperators()
                pc.reset()
                pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
                pc.setOperators(*operators)
            self.failure = None
            with self._options.active():
                pc.setUp()
            if pc.getFactorSolverType() != "mumps":
                if pc.getFailedReason():
                    self.failure = "the factorization failed"
                return
            factor = pc.getFactorMatrix()
            code, workspace = factor.getMumpsInfog(1), factor.getMumpsIcntl(14)
            if code >= 0:
                self.cost = _cost(factor)
                return
            self.failure = f"the factorization failed with MUMPS's error {code}"
            if code in (-6, -10):
                self.failure = "the factorization found the tangent singular"
            if code in (-13, -19):
                self.failure += " (out of memory: use more ranks, or linear_solver='iterative')"
            if code not in _OUT_OF_WORKSPACE or workspace >= _MOST_WORKSPACE:
                return
            self._options.given[_WORKSPACE] = 2 * max(workspace, 25)


def _cost(factor: PETSc.Mat) -> float:
    """From counts rather than clocks, so that runs repeat exactly."""
    if factor.getSize()[0] < _TINY:
        return 0.0
    entries = factor.getMumpsInfog(29)
    entries = entries if entries > 0 else -1e6 * entries
    # An iteration streams the factors from memory; the elimination runs from cache.
    return 10 + factor.getMumpsRinfog(3) / (30 * entries)
