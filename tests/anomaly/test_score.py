import itertools
import pickle

import numpy as np
import pytest

from benchmarks.chains import PAPER, STICKY, TWO_STATES, sparse_chain, staying
from streamhmm import HMM, Categorical, Gaussian, Parameters, Poisson

pytestmark = pytest.mark.filterwarnings("ignore:.*regime|.*merged")

ALERT = 0.99
FORWARDS = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]]
COUNTS = Parameters(staying(2, 0.95), Poisson([4, 25]))
SYMBOLS = Parameters(staying(2, 0.95), Categorical([[0.7, 0.29, 0.01], [0.05, 0.05, 0.9]]))


def features(d):
    return Parameters(staying(2, 0.95), Gaussian([[0] * d, [10] * d], [np.eye(d)] * 2))


def learned(truth, size=12_000, **options):
    model = HMM(emissions=type(truth.emissions)(), **options)
    model.learn_many(truth.sample(size, seed=0))
    return model


def alerts(model, readings):
    return np.flatnonzero(model.track_many(readings).anomaly_score >= ALERT).tolist()


def noise(mean, size):
    return np.random.default_rng(size).normal(mean, 1, size)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "options"),
    [
        pytest.param(PAPER, {}, id="paper"),
        pytest.param(PAPER, {"n_states": 4, "refine": False}, id="unrefined"),
        pytest.param(STICKY, {}, id="sticky"),
        pytest.param(TWO_STATES, {}, id="two"),
        pytest.param(TWO_STATES, {"half_life": 300}, id="fading"),
        pytest.param(sparse_chain(8, 0), {}, id="eight"),
        pytest.param(features(3), {}, id="3 features"),
        pytest.param(features(24), {"n_states": 2}, id="24 features"),
        pytest.param(COUNTS, {}, id="counts"),
        pytest.param(Parameters([[1]], Poisson([0.01])), {}, id="rare counts"),
        pytest.param(SYMBOLS, {}, id="symbols"),
    ],
)
def test_readings_from_a_model_rarely_alert(truth, options):
    scores = learned(truth, **options).track_many(truth.sample(40_000, seed=1)).anomaly_score
    assert np.mean(scores >= ALERT) <= 1e-3
    assert 0 < scores.min() <= scores.max() <= 1


@pytest.mark.parametrize("d", [1, 3])
def test_missing_values_do_not_alert_whatever_the_units(d):
    readings = features(d).sample(30_000, seed=0).reshape(-1, d) * [1e-7, 1, 1e9][:d]
    readings[15_000:][np.random.default_rng(0).random((15_000, d)) < 0.2] = np.nan
    scores = HMM().track_many(readings).anomaly_score[15_000:]
    assert np.mean(scores >= ALERT) <= 1e-3
    assert scores[:100].max() < ALERT
    assert scores.min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("glitch", [1e9, -9999, 65535, 1e300])
@pytest.mark.parametrize("place", [10, 500, 11_850])
def test_a_glitch_alerts_and_blunts_nothing(glitch, place):
    readings, model = TWO_STATES.sample(12_000, seed=0), HMM()
    readings[place] = glitch
    assert place in alerts(model, readings) or place == 10
    assert min(model.score_one(18.0), model.score_one(-8.0)) > ALERT
    assert max(model.score_one(0.5), model.score_one(10.5)) < 0.9


@pytest.mark.parametrize("gap", [16, 1000])
def test_a_far_reading_between_the_states_alerts(gap):
    model = learned(Parameters(staying(2, 0.95), Gaussian([0, gap], [1, 1])))
    assert model.score_one(8.0) > ALERT


def test_far_readings_go_on_alerting():
    readings, places = TWO_STATES.sample(10_000, seed=1), range(100, 10_000, 150)
    readings[places] = 18
    assert set(places) <= set(alerts(learned(TWO_STATES), readings))


def test_one_far_feature_alerts_even_beside_a_missing_one():
    model = learned(features(3))
    assert model.score_one([0, 0, 8]) > ALERT
    assert model.score_one([0, np.nan, 9]) > ALERT
    assert model.score_one([0, np.nan, 0]) < 0.9


@pytest.mark.slow
def test_a_far_count_and_an_unknown_symbol_alert():
    assert learned(Parameters(staying(2, 0.95), Poisson([4, 100]))).score_one(20) > ALERT
    assert learned(SYMBOLS).score_one("unheard of") > ALERT


@pytest.mark.slow
@pytest.mark.parametrize("half_life", [None, 2000])
@pytest.mark.parametrize("size", [1000, 100_000])
@pytest.mark.parametrize(
    ("family", "levels"),
    [
        (Gaussian([0, 10, 20], [1, 1, 1]), [0, 10, 20]),
        (Gaussian([0, 5, 10], [1, 1, 1]), [0, 5, 10]),
        (Poisson([3, 30, 90]), [3, 30, 90]),
        (Categorical(np.eye(3)), [0, 1, 2]),
    ],
)
def test_a_step_backwards_alerts(family, levels, size, half_life):
    model = learned(Parameters(FORWARDS, family), size, n_states=3, half_life=half_life)
    low, middle, high = levels
    model.learn_many(np.tile(np.repeat([high, low, middle], 10), 5))
    assert model.score_one(low) > ALERT
    assert model.score_one(high) < 0.9


def test_a_rare_switch_that_is_known_does_not_alert():
    model = HMM(2)
    day = np.concatenate([noise(0, 30_000), noise(10, 30_001)])
    model.learn_many(np.tile(day, 3))
    found = np.array(alerts(model, day))
    assert not (found % 30_000 < 100).any()


def test_an_episode_alerts_at_its_start_and_when_it_gets_worse():
    readings = np.concatenate([noise(25, 300), noise(60, 301)])
    assert alerts(learned(TWO_STATES), readings) == [0, 300]


def test_a_run_of_mild_readings_alerts():
    model = learned(TWO_STATES)
    assert model.score_one(4.0) < ALERT
    assert 1 <= len(alerts(model, np.full(100, 4.0))) <= 2


def test_a_shift_within_the_noise_alerts():
    model = HMM()
    model.learn_many(noise(0, 12_000))
    assert alerts(model, noise(1.5, 100))[0] < 32


def test_the_range_forgets_a_burst():
    model = learned(TWO_STATES)
    model.learn_many([1e9, -1e9] * 3)
    model.learn_many(TWO_STATES.sample(60_000, seed=1))
    assert model.score_one(16.5) > ALERT


def test_a_stuck_sensor_is_quiet_until_it_moves():
    model = HMM()
    assert alerts(model, np.full(20_000, 1e9 + 0.1)) == []
    assert model.score_one(2e9) > ALERT


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "offset"), [(1e-7, 0), (1e9, 0), (-1, 0), (1, 1e9)])
def test_units_do_not_matter(unit, offset):
    readings = TWO_STATES.sample(12_000, seed=0)
    readings[9000:9100] += 15
    plain, other = (
        HMM(2).track_many(x).anomaly_score for x in (readings, readings * unit + offset)
    )
    np.testing.assert_allclose(other, plain, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [TWO_STATES, features(2), COUNTS, SYMBOLS])
def test_scores_do_not_depend_on_calls_peeks_or_saving(truth):
    random, family = np.random.default_rng(0), type(truth.emissions)
    # Whole numbers repeat, and so would tie with a range's ends.
    readings = truth.sample(4000, seed=0).round().astype(float)
    readings[random.random(readings.shape) < 0.05] = np.nan
    readings[random.random(readings.shape) < 0.004] = 70
    readings[3000:3050] += 20
    expected = HMM(emissions=family()).track_many(readings).anomaly_score
    assert (expected >= ALERT).any()
    model, cuts = HMM(emissions=family()), np.sort(random.choice(4000, 150))
    for first, end in itertools.pairwise([0, *cuts, 4000]):
        way, part = random.integers(4), readings[first:end]
        if way == 0:
            model.learn_many(part)
            continue
        if way == 1:
            model = pickle.loads(pickle.dumps(model))
            model.score_one(readings[0] + 1000)
        if way == 2:
            scores = [model.track_one(reading).anomaly_score for reading in part]
        else:
            scores = model.track_many(part).anomaly_score
        np.testing.assert_allclose(scores, expected[first:end], atol=1e-6)


@pytest.mark.parametrize("n", [4, 6])
def test_a_peek_before_every_reading_changes_nothing(n):
    truth = sparse_chain(n, 0)
    readings, model = truth.sample(3000, seed=0), HMM(emissions=truth.emissions)
    expected = model.clone().track_many(readings).anomaly_score
    for reading, score in zip(readings, expected, strict=True):
        assert model.score_one(reading) == model.score_one(reading) == pytest.approx(score)
        model.learn_one(reading)
