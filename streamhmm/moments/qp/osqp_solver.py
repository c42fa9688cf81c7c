"""Solve programs with OSQP, each warm-started from the one before."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .interrupts import run_shielded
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

_SETTINGS = {
    "verbose": False,
    "scaling": 0,  # programs come scaled, and OSQP's scaling remembers earlier ones
    "rho": RHO,
    "adaptive_rho": False,
    "eps_abs": TOLERANCE,
    "eps_rel": TOLERANCE,
    "eps_prim_inf": 1e-30,  # every program has a solution
    "eps_dual_inf": 1e-30,
    "check_dualgap": False,
    "check_termination": 5,
    "max_iter": MAX_ITERATIONS,
}


class _Workspace:
    """OSQP, set up for one shape of program. Every model shares it, under the lock of a solve."""

    def __init__(self, size: int, n_equalities: int) -> None:
        import osqp
        from scipy.sparse import csc_matrix

        # The upper triangle, with explicit zeros, and the equalities above an identity for x ≥ 0.
        hessian = csc_matrix(np.triu(np.ones((size, size))) + np.eye(size))
        constraints = csc_matrix(np.vstack((sums(size, n_equalities), np.eye(size))))
        columns, rows = np.tril_indices(size)
        places = constraints.indices * size + np.repeat(
            np.arange(size), np.diff(constraints.indptr)
        )
        #: Where their entries lie in a program's dense matrices; one past the equalities is a 1.
        self._hessian, self._constraints = (
            rows * size + columns,
            np.minimum(places, size * n_equalities),
        )
        self._osqp, bounds = osqp.OSQP("builtin"), np.zeros(n_equalities + size)
        self._osqp.setup(hessian, np.zeros(size), constraints, bounds, bounds, **_SETTINGS)

    def solve(self, program: Program, x: np.ndarray, y: np.ndarray) -> Any:
        lower = np.concatenate((program.totals, np.zeros(len(x))))
        self._osqp.update(
            q=program.linear,
            l=lower,
            u=np.concatenate((program.totals, np.full(len(x), np.inf))),
            Px=program.hessian.take(self._hessian),
            Ax=np.append(program.equalities, 1.0).take(self._constraints),
        )
        self._osqp.warm_start(x, y)
        result = self._osqp.solve(raise_error=False)
        result.x, result.y = result.x.copy(), result.y.copy()  # They were views of OSQP's memory.
        return result


_workspace = lru_cache(maxsize=24)(_Workspace)


class QuadraticSolver:
    """Solves a series of programs. A result depends on the program and `warm_start` alone."""

    def __init__(self) -> None:
        self.status = "unsolved"
        self.iterations = 0
        self.warm_start = np.empty(0)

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

        results = []

        def attempt() -> bool:
            results.append(_workspace(size, len(program.totals)).solve(program, x, y))
            return results[-1].info.status == "interrupted"

        run_shielded(attempt)
        info, x, y = results[-1].info, results[-1].x, results[-1].y
        self.status, self.iterations = info.status, info.iter
        if not math.isfinite(x @ x + y @ y) or self.status not in _USABLE:
            self.warm_start = np.empty(0)
            _workspace.cache_clear()
            return None
        rounds = min(20 * size, int(POLISH_BUDGET / size**3))
        exact = polish(program, np.where(x > np.abs(y[-size:]), x, 0.0), rounds)
        if exact is not None:
            self.status = "solved"
            x, y = exact
        elif info.prim_res <= ROUGH_TOLERANCE:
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
