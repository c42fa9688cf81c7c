import numpy as np
import pytest

from benchmarks.chains import TWO_STATES
from streamhmm.river import HMMDriftDetector


def fired(values):
    detector, places = HMMDriftDetector(), []
    for t, value in enumerate(values):
        detector.update(value)
        if detector.drift_detected:
            places.append(t)
    return places


def levels(means, stay):
    return np.random.default_rng(0).normal(np.repeat(means, stay))


@pytest.mark.parametrize("stay", [700, 9000])
@pytest.mark.parametrize("means", [[0, 10, 0, 10], [20, 10, 0, 20]])
def test_each_change_fires_once_and_soon(means, stay):
    changes, delays = np.divmod(fired(levels(means, stay)), stay)
    assert changes.tolist() == [1, 2, 3]
    assert delays.max() < 10


def test_a_faint_regime_fires_when_it_is_learned():
    changes, delays = np.divmod(fired(levels([0, 2, 0], 2000)), 2000)
    assert changes.tolist() == [1, 2]
    assert delays[1] < 20


def test_noise_glitches_and_gaps_are_not_drift():
    values = levels([5], 10_000)
    values[[500, 3000, 3001, 9000]] = 1e6
    values[4000:4100] = np.nan
    assert fired(values) == []


def test_it_follows_a_chain():
    values, states = TWO_STATES._sample(3000, seed=0)
    changes = np.flatnonzero(np.diff(states)) + 1
    assert [t for t in fired(values) if t > 500] == changes[changes > 500].tolist()


@pytest.mark.parametrize(
    "values",
    [
        [20.0, 20.1, 19.9] * 100 + [30.0] * 20,
        np.repeat([0, 10], 300) + 0.3 * np.random.default_rng(0).standard_t(2, 600),
    ],
    ids=["a rhythm", "heavy tails"],
)
def test_a_change_of_family_is_not_drift(values):
    assert fired(values) == [307]
