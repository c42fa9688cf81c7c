import pytest
from river import anomaly, compose, dummy, stats

from benchmarks.chains import TWO_STATES
from streamhmm import HMM
from streamhmm.river import HMMAnomalyDetector

GLITCH = 1500


@pytest.fixture
def values():
    values = TWO_STATES.sample(2000, seed=0)
    values[GLITCH] = 1000
    return values


def test_scores_in_a_pipeline_are_those_of_the_model(values):
    pipeline, scores = compose.Select("x") | HMMAnomalyDetector(), []
    for value in values.round():
        scores.append(pipeline.score_one({"x": value, "other": 1}))
        pipeline.learn_one({"x": value, "other": 1})
    assert scores == pytest.approx(HMM().track_many(values.round()).anomaly_score)


@pytest.mark.parametrize(
    "make",
    [
        lambda detector: anomaly.ThresholdFilter(detector, 0.99),
        lambda detector: anomaly.QuantileFilter(detector, 0.995),
        lambda detector: anomaly.QuantileFilter(detector, 0.995, protect_anomaly_detector=False),
    ],
)
def test_a_filter_keeps_a_glitch_from_the_next_step(values, make):
    detector, largest = HMMAnomalyDetector(), stats.Max()
    detector.hmm.learn_many({"x": TWO_STATES.sample(500, seed=1)})
    pipeline, passed = make(detector) | dummy.StatisticRegressor(largest), 0
    for value in values:
        passed += not pipeline[0].classify(pipeline[0].score_one({"x": value}))
        pipeline.learn_one({"x": value}, value)
    assert 10 < largest.get() < 20
    assert passed > 0.95 * len(values)
    assert passed <= detector.hmm.n_observations - 500 <= len(values)


@pytest.mark.parametrize("river_filter", [anomaly.ThresholdFilter, anomaly.QuantileFilter])
def test_a_filter_works_from_the_first_reading(values, river_filter):
    guard, flagged = river_filter(HMMAnomalyDetector(), 0.99), []
    for t, value in enumerate(values):
        if guard.classify(guard.score_one({"x": value})) and t > 1000:
            flagged.append(t)
        guard.learn_one({"x": value})
    assert GLITCH in flagged
    assert len(flagged) < 50
