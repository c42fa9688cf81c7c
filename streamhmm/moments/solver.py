"""The re-solve: from the moments of pairs to a transition matrix, again and again."""

import numpy as np
from numpy.typing import ArrayLike

from ..limits import MAX_STATES
from .checks import Visited, find_fault, shaped_pairs
from .qp.osqp_solver import QuadraticSolver
from .qp.programs import pair_weights, transition_program


class TransitionSolver:
    """The paper's quadratic program for Â (section 3.3), warm-started from its last solution.

    It minimises ‖pairs − observation.T @ diag(stationary) @ A @ observation‖², weighted by
    1 / pairs, over row-stochastic A ≥ 0 with stationary @ A = stationary.

    `status` is "solved", "solved inaccurate" (a very hard program, stopped near its solution), or
    the reason for a failure. `iterations` counts OSQP's iterations in the last solve.

    >>> solver = TransitionSolver(2)
    >>> solver.solve([[0.45, 0.05], [0.05, 0.45]], np.eye(2), [0.5, 0.5]).round(6)
    array([[0.9, 0.1],
           [0.1, 0.9]])
    >>> solver.status
    'solved'
    """

    def __init__(self, n_states: int) -> None:
        if not 1 <= n_states <= MAX_STATES:
            raise ValueError(f"n_states must be from 1 to {MAX_STATES}, not {n_states}")
        self.n_states = n_states
        self.status = "unsolved"
        self.iterations = 0
        self._solver = QuadraticSolver()

    @property
    def warm_start(self) -> np.ndarray:
        """All that the next result depends on, besides its inputs. Empty for a cold start."""
        return self._solver.warm_start.copy()

    @warm_start.setter
    def warm_start(self, values: ArrayLike) -> None:
        values = np.array(values, dtype=float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise ValueError("warm_start must be a flat array of finite numbers")
        self._solver.warm_start = values

    def solve(
        self,
        pairs: ArrayLike,
        observation: ArrayLike,
        stationary: ArrayLike,
        *,
        weighted: bool = True,
    ) -> np.ndarray | None:
        """The transition matrix, or `None`, with the reason in `status`.

        The arguments are those of `estimate_transitions`. Only wrong shapes raise.
        """
        pairs, observation, stationary = shaped_pairs(pairs, observation, stationary)
        if len(stationary) != self.n_states:
            raise ValueError(f"this solver is for {self.n_states} states, not {len(stationary)}")
        self.iterations = 0
        if fault := find_fault(pairs=pairs, observation=observation, stationary=stationary):
            self.status = fault
            return None
        with np.errstate(all="ignore"):  # the solver refuses a program that has overflowed
            visited = Visited(pairs, observation, stationary)
            if len(visited.stationary) == 1:
                self.status = "solved"
                return visited.transitions(np.ones(1))
            weights = None
            if weighted and visited.pairs.min() > 0:
                weights = pair_weights(visited.pairs, visited.singles)
            joint = self._solver.solve(
                transition_program(visited.pairs, visited.observation, visited.stationary, weights)
            )
        self.status, self.iterations = self._solver.status, self._solver.iterations
        return None if joint is None else visited.transitions(joint)
