from itertools import pairwise

import numpy as np
import orjson
import pytest
from hmmlearn.hmm import GaussianHMM

from streamhmm import HMM, Categorical, Gaussian
from streamhmm.watch.watch import Watch
from tests.connectors.running import assert_same
from tests.watch.sensors import chain, noisy, states_of, stays_of, watched


@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_flicker(seed):
    truth = chain(40_000, 0.995, seed)
    found = watched(noisy(truth, 2, seed))
    assert len(stays_of(found)) == pytest.approx(1 + np.count_nonzero(np.diff(truth)), rel=0.15)
    assert (states_of(found) == truth).mean() >= 0.993


def test_with_enough_lag_the_path_is_viterbi_s():
    x = noisy(chain(8_192 + 600, 0.9, 0, states=3), 2, 0)
    model = HMM(emissions=Gaussian([0, 2, 4], [1, 1, 1]), resolve_every=8_192)
    model.learn_many(x[:8_192])
    watch, oracle = Watch(1_000, model), GaussianHMM(3)
    oracle.startprob_, oracle.transmat_ = model.parameters.stationary, model.parameters.transitions
    oracle.means_, oracle.covars_ = np.array([[0.0], [2], [4]]), np.ones((3, 1))
    watch.track_many(model, x[8_192:], None)
    watch.finish(model)
    assert states_of(watch.found).tolist() == oracle.predict(x[:, None])[8_192:].tolist()


def test_a_state_that_is_found_late_gets_its_borders_and_renumbers_nothing():
    # The first level is state 0 until the lower one is found, and the last comes after warm-up.
    truth = np.repeat([1, 0, 1, 0, 2], [700, 4_000, 4_000, 1_000, 3_000])
    assert states_of(watched(noisy(truth, 20, 0))).tolist() == truth.tolist()


@pytest.mark.parametrize("size", [1, 2, 40, 64, 65, 700])
def test_stays_cover_every_reading_and_have_its_means(size):
    x = np.append([np.nan] * 3, noisy(chain(size, 0.95, 1), 10, 1))
    x[10::17] = np.nan
    stays = stays_of(watched({"a": x, "b": 2 * x}))
    borders = np.cumsum([0, *(stay.readings for stay in stays)])
    assert borders[-1] == len(x)
    for stay, (first, end) in zip(stays, pairwise(borders), strict=True):
        mean = np.nanmean(x[first:end])
        assert stay.first_reading == first
        assert stay.means == pytest.approx({"a": mean, "b": 2 * mean})


def test_symbols_have_stays_and_no_means():
    truth = chain(2_000, 0.98, 0)
    found = watched(np.array(["off", "on"], object)[truth], emissions=Categorical())
    assert (states_of(found) == truth).mean() > 0.99
    assert stays_of(found)[0].means == {"x": None}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("lag", "half_life"), [(16, None), (0, None), (2_048, 200)])
def test_no_cut_and_no_restart_changes_what_is_found(lag, half_life):
    random = np.random.default_rng(0)
    states = [chain(1_500, 0.97, 0), [1] * 1_800, chain(6_000, 0.97, 1), chain(600, 0.7, 2)]
    x = noisy(np.concatenate([*states, [3] * 1_500]), 6, 0)
    x[[0, 1, 900]], x[[300, 1_000]], x[5_000:5_200] = np.nan, 50, x[5_000]
    times = np.cumsum(random.integers(1, 10**9, len(x)))

    def found_with(cuts):
        model, watch, found = HMM(half_life=half_life), Watch(lag), []
        for turn, (first, end) in enumerate(pairwise([0, *cuts, len(x)])):
            if turn % 2:
                for value, time in zip(
                    x[first:end].tolist(), times[first:end].tolist(), strict=True
                ):
                    watch.track_one(model, {"x": value}, time)
            else:
                watch.track_many(model, {"x": x[first:end]}, times[first:end].view("M8[ns]"))
            found += watch.found
            notes, data = watch.dump()
            watch = Watch.load(orjson.loads(orjson.dumps(notes)), data)
            watch.set_lag(lag)
        watch.finish(model)
        return [one._asdict() for one in found + watch.found]

    whole = found_with([])
    if half_life is None:
        kinds = {one.get("kind") for one in whole}
        assert kinds >= {"anomaly", "overstay", "frozen", "rhythm", "new_regime"}
    assert_same(found_with([0]), whole)
    assert_same(
        found_with(np.unique([1, 63, 64, 305, 8_192, *random.integers(9, len(x), 60)])), whole
    )
