"""Solve a series of programs of one shape with one OSQP solver."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .interrupts import extension, run_shielded
from .polish import polish
from .programs import Program, sums

# OSQP's step size. It is fixed: adapting it costs a factorisation each time, and would make a
# result depend on earlier solves.
RHO = 0.1

# OSQP need only find the zeros. Tighter takes more iterations; looser, more rounds of polishing.
TOLERANCE = 1e-6
MAX_ITERATIONS = 200

# Polishing gets about this many operations, which bounds the time of a solve at 32 states.
POLISH_BUDGET = 5e10

# Where polishing runs out, OSQP's own answer stands if it misses no constraint by more than this.
ROUGH_TOLERANCE = 1e-3

_USABLE = ("solved", "solved inaccurate", "maximum iterations reached")


class _Pattern(NamedTuple):
    """Where the entries of OSQP's two matrices lie, explicit zeros included."""

    hessian: Any  # sparse: the upper triangle
    hessian_entries: np.ndarray  # their places in the flattened dense matrix
    constraints: Any  # sparse: the equalities above an identity, for x ≥ 0
    constraint_entries: np.ndarray  # their places in the flattened equalities; one more for a 1


class QuadraticSolver:
    """OSQP, set up at the first solve and then updated and warm-started.

    It talks to OSQP's extension module, since the wrapper around it takes longer than a small
    solve and keeps a copy of the problem. A result depends on the program and `warm_start` alone.
    """

    def __init__(self) -> None:
        self.status = "unsolved"
        self.iterations = 0
        self.warm_start = np.empty(0)
        self._osqp: Any = None
        self._shape = (0, 0)

    def __getstate__(self) -> dict[str, Any]:
        """OSQP cannot be pickled or copied, and need not be."""
        return {**self.__dict__, "_osqp": None, "_shape": (0, 0)}

    def solve(self, program: Program) -> np.ndarray | None:
        """The quantities that the program seeks, or `None`, with the reason in `status`."""
        size = len(program.scale)
        # OSQP takes NaN without complaint, and prints when it cannot factorise.
        if not math.isfinite(program.hessian.sum() + program.linear @ program.linear):
            self.status, self.iterations = "the moments are out of range", 0
            return None
        warm = len(self.warm_start) == 2 * size + len(program.totals)
        if warm:
            x, y = self.warm_start[:size] / program.scale, self.warm_start[size:]
        else:
            x, y = np.zeros(size), np.zeros(size + len(program.totals))

        def attempt() -> bool:
            self._load(program)
            self._osqp.warm_start(x, y)
            self._osqp.solve()
            info = self._osqp.info
            self.status, self.iterations = info.status, info.iter
            return self.status == "interrupted"

        run_shielded(attempt)
        solution = self._osqp.solution
        x, y = solution.x, solution.y  # views of OSQP's memory
        if not math.isfinite(x @ x + y @ y) or self.status not in _USABLE:
            self.warm_start, self._shape = np.empty(0), (0, 0)
            return None
        rounds = min(20 * size, int(POLISH_BUDGET / size**3))
        exact = polish(program, np.where(x > np.abs(y[-size:]), x, 0.0), rounds)
        if exact is not None:
            self.status = "solved"
            x, y = exact
        elif self._osqp.info.prim_res <= ROUGH_TOLERANCE:
            self.status = "solved inaccurate"
        else:
            self.status = "maximum iterations reached"
        found = np.maximum(x, 0) * program.scale
        self.warm_start = np.concatenate((found, y))
        return found if self.status.startswith("solved") else None

    def require(self, program: Program) -> np.ndarray:
        """As `solve`, but a failure raises."""
        found = self.solve(program)
        if found is None:
            raise ArithmeticError(f"the quadratic program was not solved: {self.status}")
        return found

    def _load(self, program: Program) -> None:
        size = len(program.scale)
        pattern = _pattern(size, len(program.totals))
        hessian = program.hessian.take(pattern.hessian_entries)
        constraints = np.concatenate((program.equalities.ravel(), (1.0,)))
        constraints = constraints.take(pattern.constraint_entries)
        lower = np.concatenate((program.totals, np.zeros(size)))
        upper = lower.copy()
        upper[-size:] = 1e30  # OSQP's infinity
        if self._shape == program.equalities.shape:
            self._osqp.update_data_vec(program.linear, lower, upper)
            self._osqp.update_data_mat(hessian, None, constraints, None)
            return
        osqp = extension()
        # The patterns are shared, but only ever filled under the lock, and OSQP copies them.
        pattern.hessian.data, pattern.constraints.data = hessian, constraints
        self._osqp = osqp.OSQPSolver(
            osqp.CSC(pattern.hessian),
            program.linear,
            osqp.CSC(pattern.constraints),
            lower,
            upper,
            len(lower),
            size,
            _settings(),
        )
        self._shape = program.equalities.shape


@cache
def _pattern(size: int, n_equalities: int) -> _Pattern:
    from scipy.sparse import csc_matrix

    hessian = csc_matrix(np.triu(np.ones((size, size))))
    columns, rows = np.tril_indices(size)
    equalities = sums(size, n_equalities)
    constraints = csc_matrix(np.vstack((equalities, np.eye(size))))
    places = constraints.indices * size + np.repeat(np.arange(size), np.diff(constraints.indptr))
    return _Pattern(
        hessian, rows * size + columns, constraints, np.minimum(places, equalities.size)
    )


def _settings() -> Any:
    osqp = extension()
    settings = osqp.OSQPSettings()
    osqp.osqp_set_default_settings(settings)
    settings.verbose = False
    settings.scaling = 0  # programs come scaled, and OSQP's scaling remembers earlier ones
    settings.rho = RHO
    settings.adaptive_rho = False
    settings.eps_abs = settings.eps_rel = TOLERANCE
    settings.eps_prim_inf = settings.eps_dual_inf = 1e-30  # every program has a solution
    settings.check_dualgap = False
    settings.check_termination = 5
    settings.max_iter = MAX_ITERATIONS
    return settings
