"""States with a handful of readings in each window."""

import numpy as np
import pytest

from benchmarks import rivals
from benchmarks.accuracy import fit
from benchmarks.chains import TWO_STATES, error
from streamhmm import HMM, Fleet, Gaussian, Parameters
from streamhmm.learning.search.rare import Recall

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIZE = 60_000


def with_visits(seed, first=10_000, level=5.0):
    """Levels 0 and 10, and every 3,000 readings from `first` on, four at a third level."""
    readings = TWO_STATES.sample(SIZE, seed)
    visits = (np.arange(first, SIZE, 3000)[:, None] + np.arange(4)).ravel()
    readings[visits] = np.random.default_rng(seed).normal(level, 1, len(visits))
    return readings, visits


def levels(parameters):
    return np.sort(parameters.emissions.means[parameters.stationary > 0, 0])


@pytest.fixture
def looks(monkeypatch):
    made, run = [], Recall.run
    monkeypatch.setattr(Recall, "run", lambda *given: made.append(1) or run(*given))
    return made


@pytest.mark.parametrize("n_states", [None, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_state_that_no_window_shows_is_found(seed, n_states):
    readings, visits = with_visits(seed)
    model = HMM(n_states)
    states = model.track_many(readings).state
    found = model.resolve()
    np.testing.assert_allclose(levels(found), [0, readings[visits].mean(), 10], atol=0.4)
    rare = np.flatnonzero(abs(found.emissions.means[:, 0] - 5) < 1)
    assert np.mean(states[visits[-20:]] == rare) > 0.7
    assert np.count_nonzero(states[-15_000:] == rare) < 30


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_state_that_is_known_keeps_its_past(seed):
    chain = [[0.948, 0.05, 0.002], [0.05, 0.95, 0], [0.2, 0.2, 0.6]]
    truth = Parameters(chain, Gaussian([0, 6, 12], [1, 1, 1]))
    readings = truth.sample(SIZE, seed)
    found, best = fit(readings, 3), rivals.baum_welch(truth, readings)
    assert error(found, best) < 1e-3
    assert found.stationary.min() == pytest.approx(best.stationary.min(), rel=0.1)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e3, 1e9)])
def test_units_do_not_matter(scale, offset):
    readings, _ = with_visits(0)
    found = (levels(fit(readings * scale + offset)) - offset) / scale
    np.testing.assert_allclose(found, levels(fit(readings)), atol=0.01)


def test_several_features_with_missing_values():
    random, (readings, _) = np.random.default_rng(0), with_visits(0, level=15.0)
    readings = np.column_stack([readings, random.normal(size=SIZE)])
    readings[random.random(readings.shape) < 0.05] = np.nan
    np.testing.assert_allclose(levels(fit(readings)), [0, 10, 15], atol=0.5)


NOISES = {
    "skewed": lambda random: random.gamma(2, size=SIZE),
    "heavy tails": lambda random: random.standard_t(3, SIZE),
    "glitches": lambda random: random.normal(size=SIZE) + 6 * (random.random(SIZE) < 0.001),
    "correlated": lambda random: np.convolve(
        random.laplace(size=SIZE), 0.6 ** np.arange(9), "same"
    ),
}


@pytest.mark.parametrize("name", NOISES)
def test_the_tail_of_the_noise_is_no_state(name):
    readings = NOISES[name](np.random.default_rng(0)) + np.arange(SIZE) // 200 % 2 * 30
    assert len(levels(fit(readings))) == 2


@pytest.mark.parametrize("n_states", [None, 2])
def test_an_ordinary_stream_pays_for_no_search(n_states, looks):
    fit(TWO_STATES.sample(SIZE, 0), n_states)
    assert not looks
    fit(with_visits(0)[0])
    assert looks


@pytest.mark.parametrize("n_states", [None, 3])
def test_the_evidence_is_saved_and_a_fleet_agrees(n_states, tmp_path):
    readings, _ = with_visits(1)
    whole, model, fleet = HMM(n_states), HMM(n_states), Fleet(n_states)
    whole.learn_many(readings)
    for part in np.array_split(readings, 70):
        model.learn_many(part)
        model.save(tmp_path / "model")
        model = HMM.load(tmp_path / "model")
        fleet.learn_many(np.repeat(["a", "b"], len(part)), np.tile(part, 2))
    assert len(levels(whole.parameters)) == 3
    for other in model, fleet["b"]:
        np.testing.assert_array_equal(other.parameters.transitions, whole.parameters.transitions)


def test_a_half_life_forgets_old_visits():
    readings, _ = with_visits(0, first=0)
    sparse = TWO_STATES.sample(4 * SIZE, 0)
    for k, start in enumerate(range(10_000, len(sparse), 30_000)):
        sparse[start : start + 4] = readings[3000 * k : 3000 * k + 4]
    assert len(levels(fit(sparse))) == 3
    model = HMM(half_life=10_000)
    assert model.track_many(sparse).state.max() == 1
