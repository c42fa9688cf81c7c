"""The short cuts of long batches, against the same readings a few at a time."""

import numpy as np
import pytest

from benchmarks.chains import PAPER, TWO_STATES, sparse_chain
from streamhmm import HMM, Categorical, Poisson
from streamhmm.engine import coasting, ingest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIZE = 150_000


def eventful():
    """Holes, glitches, and a new regime in the middle of a long calm."""
    readings = TWO_STATES.sample(SIZE, 0)
    readings[::97], readings[50_000:53_000], readings[::5003] = np.nan, np.nan, 1e4
    readings[90_000:95_000] += 40
    return readings


def late_symbol():
    symbols = np.where(TWO_STATES.sample(SIZE, 1) > 3, "on", "off").astype(object)
    symbols[70_001::50] = "fault"
    return symbols


CASES = {
    "eventful": (eventful, {}),
    "mixture": (eventful, {"n_states": 3, "refine": False}),
    "given": (lambda: PAPER.sample(SIZE, 0), {"emissions": PAPER.emissions, "refine": False}),
    "six states": (lambda: sparse_chain(6, 0).sample(SIZE, 0), {"n_states": 6}),
    "odd re-solves": (eventful, {"n_states": 2, "resolve_every": 20_001}),
    "features": (lambda: np.c_[eventful(), TWO_STATES.sample(SIZE, 2)], {"n_states": 2}),
    "counts": (lambda: np.abs(TWO_STATES.sample(SIZE, 0)).round(), {"emissions": Poisson()}),
    "symbols": (late_symbol, {"n_states": 2, "emissions": Categorical()}),
}


def scores(model, readings, step):
    found = []
    for part in np.split(readings, [40_960, 120_000]):
        found += [model.track_many(part[k : k + step]) for k in range(0, len(part), step)]
        model.end_sequence()
    return [
        np.concatenate([getattr(v, name) for v in found]) for name in ("state", "anomaly_score")
    ]


@pytest.mark.parametrize("case", CASES)
def test_many_blocks_at_once_give_the_digits_of_one_at_a_time(case, monkeypatch):
    make, options = CASES[case]
    readings, coasted = make(), []

    def counted(*arguments):
        count, verdicts = coasting.coast(*arguments)
        coasted.append(count)
        return count, verdicts

    monkeypatch.setattr(ingest, "coast", counted)
    slow, fast = HMM(**options), HMM(**options)
    expected = scores(slow, readings, 1000)
    assert not any(coasted)
    np.testing.assert_array_equal(scores(fast, readings, SIZE), expected)
    assert sum(coasted) > 15_000
    assert fast.n_observations == slow.n_observations
    assert fast.resolve().emissions == slow.resolve().emissions
    for name in ("parameters", "moment_parameters"):
        np.testing.assert_array_equal(*(getattr(m, name).transitions for m in (fast, slow)))
    np.testing.assert_array_equal(fast._stream.window.readings, slow._stream.window.readings)


def test_readings_that_cannot_be_written_to_are_taken():
    readings = TWO_STATES.sample(60_000, 0)
    readings.flags.writeable = False
    model = HMM(2)
    model.learn_many(readings)
    np.testing.assert_allclose(model.resolve().transitions, TWO_STATES.transitions, atol=0.01)
