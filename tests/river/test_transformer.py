import contextlib

import numpy as np
import pytest
from river import base, compose, evaluate, linear_model, metrics, preprocessing

from benchmarks.chains import staying
from streamhmm import HMM, Gaussian, Parameters
from streamhmm.river import HMMTransformer

NOISY = Parameters(staying(2, 0.99), Gaussian([0, 1.5], [1, 1]))


class Recorder(base.Regressor):
    def __init__(self):
        self.asked, self.taught = [], []

    def predict_one(self, x):
        self.asked.append(x.get("state_1", 0.0))

    def learn_one(self, x, y):
        self.taught.append(x.get("state_1", 0.0))


@pytest.mark.parametrize("mode", [contextlib.nullcontext, compose.learn_during_predict])
@pytest.mark.parametrize("union", [False, True])
def test_a_pipeline_counts_each_reading_once(mode, union):
    # Whole numbers, so that a reading often equals the one before.
    values, step, recorder = NOISY.sample(1000, seed=0).round(), HMMTransformer(2), Recorder()
    pipeline = (step + compose.Select("x") if union else step) | recorder
    with mode():
        for value in values:
            x = {"x": value}
            pipeline.predict_one(x)
            pipeline.learn_one(x, 0)
    expected = HMM(2).track_many(values).probabilities[:, 1]
    np.testing.assert_allclose([recorder.asked, recorder.taught], [expected] * 2, atol=1e-6)
    # A union holds copies of its parts.
    learner = pipeline[0]["HMMTransformer"] if union else step
    assert learner.hmm.n_observations == len(values)


def test_a_dict_that_is_filled_anew_is_a_new_reading():
    step, x = HMMTransformer(2), {}
    for x["x"] in NOISY.sample(1000, seed=0):
        step.learn_one(x)
    x["x"] = 3.0
    assert list(step.transform_one(x).values()) == list(step.hmm.predict_proba_one(x).values())


def test_states_beat_the_raw_reading_as_features():
    values, states = NOISY._sample(6000, seed=0)
    stream = [({"x": value}, bool(state)) for value, state in zip(values, states, strict=True)]
    raw, filtered = (
        evaluate.progressive_val_score(
            stream, step | linear_model.LogisticRegression(), metrics.Accuracy()
        ).get()
        for step in (preprocessing.StandardScaler(), HMMTransformer())
    )
    assert filtered > raw + 0.1
