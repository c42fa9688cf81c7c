import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamhmm.moments.qp import osqp_solver
from streamhmm.moments.solver import TransitionSolver
from tests.moments.exact import CASES, PAPER, gaussians, noisy, random_symbols

CASE = CASES["paper"]


def solve(solver, seed, case=CASE, noise=0.05):
    return solver.solve(noisy(case.pairs, seed, noise), case.observation, case.stationary)


def assert_keeps(stationary, transitions, tolerance=1e-9):
    assert transitions.min() >= 0
    assert_allclose(transitions.sum(axis=1), 1, rtol=0, atol=1e-14)
    assert_allclose(stationary @ transitions, stationary, rtol=0, atol=tolerance)


def test_a_warm_start_saves_iterations_and_changes_no_result():
    warm, saved = TransitionSolver(4), 0
    for seed in range(10):
        cold = TransitionSolver(4)
        assert_allclose(solve(warm, seed, noise=1e-3), solve(cold, seed, noise=1e-3), atol=1e-12)
        saved += cold.iterations - warm.iterations
    assert saved >= 50


def test_the_warm_start_is_all_the_state_there_is():
    old, new = TransitionSolver(4), TransitionSolver(4)
    assert old.warm_start.shape == (0,)
    for seed in range(5):
        solve(old, seed)
    new.warm_start = old.warm_start
    copy = pickle.loads(pickle.dumps(old))
    expected = solve(old, 5)
    for solver in (new, copy):
        assert_array_equal(solve(solver, 5), expected)
        assert solver.iterations == old.iterations
        assert_array_equal(solver.warm_start, old.warm_start)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e308])
def test_a_failure_is_silent_and_spoils_nothing(bad, capfd):
    solver, undisturbed = TransitionSolver(4), TransitionSolver(4)
    solve(solver, 0), solve(undisturbed, 0)
    pairs = CASE.pairs
    pairs[1, 2] = bad
    assert solver.solve(pairs, CASE.observation, CASE.stationary) is None
    assert "not finite" in solver.status or "out of range" in solver.status
    assert_array_equal(solve(solver, 1), solve(undisturbed, 1))
    assert solver.status == "solved"
    assert capfd.readouterr() == ("", "")


def test_a_wild_warm_start_spoils_at_most_one_solve():
    solver = TransitionSolver(4)
    expected = solve(solver, 0)
    solver.warm_start = np.full_like(solver.warm_start, 1e300)
    solve(solver, 0)
    assert_allclose(solve(solver, 0), expected, atol=1e-12)


def test_an_empty_cell_means_no_weights():
    pairs = noisy(CASE.pairs, 0)
    pairs[3, 2] = 0
    arguments = (pairs, CASE.observation, CASE.stationary)
    assert_array_equal(
        TransitionSolver(4).solve(*arguments), TransitionSolver(4).solve(*arguments, weighted=False)
    )


def test_states_may_lose_their_share_and_regain_it():
    solver = TransitionSolver(4)
    for shares in ([1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 1, 0], [1, 1e-11, 1, 1e-30], [1, 1, 1, 1]):
        stationary = np.array(shares) / np.sum(shares)
        assert_keeps(stationary, solver.solve(CASE.pairs, CASE.observation, stationary))


def test_duplicate_states_get_one_answer_whatever_came_before():
    case = gaussians(PAPER, [-4, 0, 0, 4], [4, 1, 1, 1])
    used = TransitionSolver(4)
    solve(used, 0)
    found = solve(used, 1, case, noise=0)
    assert_allclose(found, solve(TransitionSolver(4), 1, case, noise=0), atol=1e-6)
    assert_allclose(case.expected_pairs(found), case.pairs, atol=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_hard_programs_are_solved(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 9))
    chain = random_symbols(n, 2, seed).transitions
    case = gaussians(chain, rng.normal(0, 3, n), 10 ** rng.uniform(-1, 1, n), densities=seed % 2)
    pairs = case.pairs * np.exp(rng.normal(0, 0.3, (n, n)))
    solver = TransitionSolver(n)
    found = solver.solve(pairs, case.observation, case.stationary)
    assert solver.status == "solved"
    assert_keeps(case.stationary, found)

    def loss(transitions):
        return np.sum((pairs - case.expected_pairs(transitions)) ** 2 / pairs)

    assert loss(found) <= loss(case.transitions)


def test_the_most_states():
    case = random_symbols(32, 64, seed=0)
    assert_allclose(solve(TransitionSolver(32), 0, case, noise=0), case.transitions, atol=1e-6)


def test_without_polishing_the_answer_is_rough_and_says_so(monkeypatch):
    expected = solve(TransitionSolver(4), 0)
    monkeypatch.setattr(osqp_solver, "POLISH_BUDGET", 0)
    solver = TransitionSolver(4)
    found = solve(solver, 0)
    assert solver.status == "solved inaccurate"
    assert_allclose(found, expected, atol=1e-3)
    assert_keeps(CASE.stationary, found, tolerance=1e-4)


def test_strided_and_read_only_arrays():
    pairs = np.asfortranarray(noisy(CASE.pairs, 0))
    pairs.flags.writeable = False
    observation = np.repeat(CASE.observation, 2, axis=1)[:, ::2]
    found = TransitionSolver(4).solve(pairs, observation, CASE.stationary)
    assert_allclose(found, solve(TransitionSolver(4), 0), atol=1e-12)


def test_misuse_is_named():
    with pytest.raises(ValueError, match="from 1 to 32"):
        TransitionSolver(33)
    with pytest.raises(ValueError, match="for 3 states, not 4"):
        solve(TransitionSolver(3), 0)
    with pytest.raises(ValueError, match="warm_start"):
        TransitionSolver(2).warm_start = [np.nan]
