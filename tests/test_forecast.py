import numpy as np
import pytest
from scipy import stats

from benchmarks.chains import PAPER, STICKY, TWO_STATES, staying
from streamhmm import HMM, Categorical, Gaussian, Parameters, Poisson
from streamhmm.forecast import forecast

FIRST = np.array([1.0, 0.0])


@pytest.mark.parametrize("horizon", [1, 2, 7, 16])
def test_states_follow_the_transitions(horizon):
    start = np.array([0.1, 0.2, 0.3, 0.4])
    expected = [start @ np.linalg.matrix_power(PAPER.transitions, k) for k in range(horizon)]
    ahead = forecast(PAPER, start, horizon, 0.9)
    np.testing.assert_allclose(ahead.probabilities, expected)
    np.testing.assert_allclose(ahead.mean, expected @ PAPER.emissions.means)


@pytest.mark.parametrize("level", [0.5, 0.9, 1 - 1e-9])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-7, 0), (1e9, 0), (1, 1e9)])
def test_gaussian_bounds_are_quantiles_of_the_mixture(level, unit, offset):
    means = np.array([[0, 5], [10, -5]]) * unit + offset
    covariances = np.array([[[1, 0.5], [0.5, 4]], [[9, 0], [0, 1]]]) * unit**2
    ahead = forecast(Parameters(staying(2, 0.9), Gaussian(means, covariances)), FIRST, 5, level)
    for f in range(2):
        states = stats.norm(means[:, f], np.sqrt(covariances[:, f, f]))
        for tails in states.cdf(ahead.lower[:, [f]]), states.sf(ahead.upper[:, [f]]):
            np.testing.assert_allclose(np.vecdot(tails, ahead.probabilities), (1 - level) / 2, 1e-5)


@pytest.mark.parametrize("rates", [[0, 3], [4, 25], [0.01, 2000]])
def test_count_bounds_are_quantiles_of_the_mixture(rates):
    ahead = forecast(Parameters(staying(2, 0.97), Poisson(rates)), FIRST, 30, 0.9)
    cumulative = ahead.probabilities @ stats.poisson.cdf(np.arange(3000)[:, None], rates).T
    assert ahead.lower[:, 0].tolist() == (cumulative >= 0.05).argmax(axis=1).tolist()
    assert ahead.upper[:, 0].tolist() == (cumulative >= 0.95).argmax(axis=1).tolist()


def test_huge_counts():
    ahead = forecast(Parameters([[1]], Poisson([1e14])), np.ones(1), 1, 0.9)
    assert (ahead.upper.item() - 1e14) / 1e7 == pytest.approx(1.645, abs=0.001)


def test_symbols_get_the_smallest_set_that_reaches_the_level():
    family = Categorical([[0.02, 0.95, 0.03], [0.5, 0.05, 0.45]], symbols="abc")
    ahead = forecast(Parameters([[0, 1], [1, 0]], family), FIRST, 2, 0.9)
    np.testing.assert_allclose(ahead.mean, family.probabilities)
    assert ahead.lower.tolist() == [[0, 1, 0], [0, 0, 0]]
    assert ahead.upper.tolist() == [[0, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize("horizon", [0, -1, 2.5, True, None, "3"])
def test_a_bad_horizon_is_named(horizon):
    with pytest.raises(ValueError, match=f"horizon .* not {horizon!r}"):
        forecast(PAPER, PAPER.stationary, horizon, 0.9)


@pytest.mark.parametrize("level", [0, 1, 90, float("nan"), None, "0.9"])
def test_a_bad_level_is_named(level):
    with pytest.raises(ValueError, match=f"level .* not {level!r}"):
        forecast(PAPER, PAPER.stationary, 1, level)


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth", [PAPER, STICKY, TWO_STATES, Parameters(staying(2, 0.95), Poisson([400, 500]))]
)
def test_intervals_cover_what_they_promise(truth):
    readings, model = truth.sample(60_020, seed=0), HMM(emissions=type(truth.emissions)())
    model.learn_many(readings[:20_000])
    covered = []
    for t in range(20_000, 60_000, 20):
        ahead = model.forecast(20)
        coming = readings[t : t + 20]
        covered.append((ahead.lower[:, 0] <= coming) & (coming <= ahead.upper[:, 0]))
        model.learn_many(coming)
    assert np.mean(covered, axis=0)[[0, 19]] == pytest.approx(0.9, abs=0.03)


def test_after_a_break_the_next_state_is_stationary():
    model = HMM(2)
    model.learn_many([*TWO_STATES.sample(1000, seed=0), 10.0])
    assert model._stream.next_state() == pytest.approx(model.parameters.transitions[1])
    model.end_sequence()
    assert model._stream.next_state() == pytest.approx(model.parameters.stationary)
