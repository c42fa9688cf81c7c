"""The model's three promises, on arbitrary finite streams."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhmm import HMM, Categorical, Gaussian, Poisson
from streamhmm.model import dumps, loads

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)

NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([0.0, 1.0, 10.0, 25.0])


@st.composite
def cases(draw):
    """A model's options, and stretches of noise, stuck values, ramps, gaps and glitches."""
    random = np.random.default_rng(draw(st.integers(0, 99)))
    family = draw(st.sampled_from([Gaussian, Gaussian, Poisson, Categorical]))
    features = 1 if family is Categorical else draw(st.sampled_from([1, 1, 2]))
    stretches = []
    for _ in range(draw(st.integers(1, 8))):
        size = draw(st.sampled_from([1, 3, 70, 400, 1500, 5000]))
        level, spread = draw(NUMBERS), draw(st.sampled_from([0, 1, 1, 1e-200, 1e-8, 1e12, 1e200]))
        shape = draw(st.sampled_from(["noise", "ramp", "switch"]))
        noise = random.normal(size=(size, features)) + pattern(shape, size)
        stretch = np.clip(level, -1e308, 1e308) + spread * noise
        stretch[random.random(stretch.shape) < draw(st.sampled_from([0, 0, 0.3, 1]))] = np.nan
        stretches.append(stretch)
    readings = np.concatenate(stretches)
    if family is not Gaussian:
        readings = np.abs(readings).clip(0, 2.0**53).round()
    if family is Categorical:
        readings %= 5
    given_values = {
        Gaussian: lambda: Gaussian(np.outer([0, 10], np.ones(features)), [np.eye(features)] * 2),
        Poisson: lambda: Poisson(np.outer([0, 10], np.ones(features))),
        Categorical: lambda: Categorical([[0.5, 0.5, 0, 0, 0], [0, 0.2, 0.4, 0.4, 0]]),
    }
    n_states = draw(st.sampled_from([None, None, 1, 2, 3, "given"]))
    options = {
        "n_states": None if n_states == "given" else n_states,
        "emissions": given_values[family]() if n_states == "given" else family(),
        "refine": draw(st.sampled_from([True, True, False])),
        "half_life": draw(st.sampled_from([None, None, 3, 300])),
        "resolve_every": draw(st.sampled_from([None, None, 777])),
    }
    return options, readings, random


def pattern(shape, size):
    steps = np.arange(size)[:, None]
    return {"noise": 0, "ramp": steps / 50, "switch": 6 * (steps // 30 % 2)}[shape]


def quiet(model, notices=None):
    model._notify = ([] if notices is None else notices).append
    return model


@pytest.mark.slow
@seeded
@given(cases())
def test_results_do_not_depend_on_calls_saves_or_predictions(case):
    options, readings, random = case
    end_at = int(random.integers(len(readings)))
    whole = quiet(HMM(**options))
    expected = [whole.track_many(readings[:end_at])]
    whole.end_sequence()
    expected.append(whole.track_many(readings[end_at:]))
    columns = "state", "log_likelihood", "anomaly_score"
    expected = np.column_stack([np.concatenate([getattr(v, c) for v in expected]) for c in columns])

    model = quiet(HMM(**options))
    cuts = sorted({0, end_at, len(readings), *random.integers(len(readings), size=8).tolist()})
    for first, end in itertools.pairwise(cuts):
        if first == end_at:
            model.end_sequence()
        model, part = quiet(loads(dumps(model))), readings[first:end]
        model.predict_one(readings[0])
        way = random.integers(4)
        if way == 0:
            model.learn_many(part)
        elif way == 1:
            for reading in part:
                model.learn_one(reading if len(reading) > 1 else float(reading[0]))
        else:
            verdicts = [model.track_one(reading) for reading in part[:200]]
            rest = model.track_many(part[200:])
            rows = [[getattr(v, c) for v in verdicts] + list(getattr(rest, c)) for c in columns]
            np.testing.assert_allclose(np.transpose(rows), expected[first:end], atol=1e-6)
    ours, theirs = model.resolve(), whole.resolve()
    assert (ours is None) == (theirs is None)
    if ours is not None:
        np.testing.assert_allclose(ours.transitions, theirs.transitions, atol=1e-6)
        np.testing.assert_allclose(ours.emissions._given, theirs.emissions._given, rtol=1e-6)
        moments = model.moment_parameters.transitions, whole.moment_parameters.transitions
        np.testing.assert_allclose(*moments, atol=1e-6)


@pytest.mark.slow
@seeded
@given(cases())
def test_no_valid_stream_raises_or_gives_nan(case):
    options, readings, _ = case
    fits = []
    model = quiet(HMM(**options, on_resolve=fits.append))
    verdicts = model.track_many(readings)
    model.resolve()
    missing = np.isnan(readings).all(axis=1)
    fitted = np.arange(len(readings)) >= np.argmin(missing) + 64
    np.testing.assert_array_equal(np.isfinite(verdicts.log_likelihood), fitted & ~missing)
    np.testing.assert_allclose(verdicts.probabilities.sum(axis=1), 1)
    for values in (verdicts.probabilities, verdicts.anomaly_score):
        assert ((values >= 0) & (values <= 1)).all()
    for fit in fits:
        assert np.isfinite(fit.emissions._given).all()
        for rows in (fit.transitions, fit.stationary[None]):
            assert rows.min() >= 0
            np.testing.assert_allclose(rows.sum(axis=1), 1)
    if fits:
        assert fits[-1].n_observations == np.count_nonzero(~missing)
        assert np.isfinite([model.diagnostics.singular_value, *model.diagnostics.shares]).all()


@pytest.mark.slow
@settings(seeded, max_examples=15)
@given(
    st.lists(st.sets(st.integers(0, 9), min_size=1, max_size=3), min_size=2, max_size=5),
    st.sampled_from([None, 3]),
    st.sampled_from([None, 1500]),
)
def test_a_state_keeps_its_number_unless_that_is_reported(epochs, n_states, half_life):
    random, notices, meanings = np.random.default_rng(0), [], {}

    def check(fit):
        for number in np.flatnonzero(fit.stationary) if not model.warming_up else ():
            level = fit.emissions.means[number, 0]
            if abs(meanings.setdefault(number, level) - level) > 10:
                assert any(
                    f"state {number}" in notice for notice in notices + model._stream.notices
                )
            meanings[number] = level
        assert len(fit.stationary) >= len(meanings)

    model = quiet(HMM(n_states, half_life=half_life, on_resolve=check), notices)
    for levels in epochs:
        model.learn_many(random.normal(20 * np.repeat(random.choice(sorted(levels), 300), 30)))
    assert meanings
