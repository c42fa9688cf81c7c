"""Make an approximate solution of a program exact.

OSQP soon finds nearly all the variables that are zero, but needs thousands of iterations for the
last digits where states overlap or one is rare. Its own polishing tries one guess at the zeros,
and does not check the signs of the result. This one is an active-set descent, which corrects the
guess until the optimality conditions hold. Mostly the guess is right, and that takes one round.
"""

import numpy as np

from ...interruption import poll
from .programs import Program

# How negative a variable or its multiplier may be, as rounding error.
_SLACK = 1e-13

# The equalities are redundant; this much give in them makes the linear system regular.
_GIVE = 1e-15


def polish(program: Program, x: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The solution and its multipliers, signed as OSQP's, from an `x` ≥ 0 with likely zeros.

    Returns `None` if `rounds` linear solves do not find it.
    """
    size = len(x)
    order = size + len(program.totals)
    system = np.zeros((order, order))
    system.flat[:: order + 1] = -_GIVE
    system[:size, :size] = program.hessian
    system[size:, :size] = program.equalities
    system[:size, size:] = program.equalities.T
    target = np.concatenate((-program.linear, program.totals))
    unknown = np.ones(order, dtype=bool)
    free = unknown[:size]
    free[:] = x > 0
    for _ in range(rounds):
        poll()
        kept = unknown.nonzero()[0]
        point = np.zeros(order)
        try:
            point[kept] = np.linalg.solve(system.take(kept, 0).take(kept, 1), target[kept])
        except np.linalg.LinAlgError:
            return None
        best = point[:size]
        blocking = (best < -_SLACK).nonzero()[0]
        if len(blocking):
            # Go toward the best point until a variable reaches 0, and hold that one there.
            reach = x[blocking] / (x[blocking] - best[blocking])
            step = reach.min()
            x = np.maximum(x + step * (best - x), 0)
            free[blocking[reach == step]] = False
            x[~free] = 0
            continue
        x = np.maximum(best, 0)
        gradient = system[:size] @ point + program.linear
        gradient[free] = 0
        if gradient.min() >= -_SLACK:
            return x, np.concatenate((point[size:], -gradient))
        free[gradient < -_SLACK] = True
    return None
