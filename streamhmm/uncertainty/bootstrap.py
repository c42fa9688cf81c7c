"""The error of any estimator, from fitting it to many simulations: a parametric bootstrap.

They all share one path of states, so the transitions vary only as far as that path is hidden.
"""

import numpy as np

from ..input.window import Window
from ..learning.baum_welch import AFRESH, MIXTURE, TRANSITIONS, Scratch, iterate
from ..learning.statistics import Statistics
from ..moments.resolver import Resolver
from ..moments.solver import TransitionSolver
from ..moments.sums import Sums
from .evidence import Evidence
from .simulation import Excess, Simulation

#: Each fit starts at the truth, and stops when an iteration gains less than so many nats.
_ITERATIONS, _TOLERANCE = 100, 0.01


def excess(simulation: Simulation, evidence: Evidence, n_fits: int) -> Excess:
    family, steps, mode = simulation.emissions, simulation.steps, evidence.mode
    values, counts, size = np.array(family._given), steps.sum(axis=1), len(simulation.states)
    pairs = np.tile(counts, (len(counts), 1)) if mode == MIXTURE else steps
    truth, shares = Statistics(counts, values, np.vstack([pairs, counts])), counts / counts.sum()
    calibration, breaks = family._calibration_for(values), np.zeros(size + 1, bool)
    blank, unknown = Sums.empty(family, values, 0.99 * shares + 0.01 / len(shares)), np.empty(0)
    solver = TransitionSolver(len(shares))
    resolver = Resolver(blank, solver, shares, simulation.transitions, unknown, unknown)
    # The paper's matrices are integrated once for a family that has values, and else for each fit.
    asked = family if mode == TRANSITIONS else family._with(values=None)
    fits = []
    for _ in range(n_fits):
        x, fit = simulation.readings(), truth.copy()
        if not (evidence.by_moments and mode == TRANSITIONS):
            how = AFRESH, mode, _ITERATIONS, _TOLERANCE, Scratch.of(truth, size), fit
            iterate(calibration.compiled, truth, x, breaks, 0, size, *how)
        fitted, transitions = fit.floored(calibration), fit.transitions()
        if evidence.by_moments:
            sums = blank.copy()
            sums.add(family, Window(x, breaks, size), 0, size, 1.0)
            resolver.solve(asked, fitted, sums)
            transitions = resolver.transitions
        fits.append((transitions, resolver.stationary, fitted))

    chains, stationaries, rows = map(np.array, zip(*fits, strict=True))
    variances = {} if mode == TRANSITIONS else family._estimates(rows)
    return Excess(
        _deviations(chains),
        {name: found.var(axis=0, ddof=1) for name, found in variances.items()},
        _deviations(stationaries) if evidence.by_moments else None,
    )


def _deviations(fits: np.ndarray) -> np.ndarray:
    return (fits - fits.mean(axis=0)) / np.sqrt(len(fits) - 1)
