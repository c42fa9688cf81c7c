"""A fleet against a dict of lone models."""

import copy
import multiprocessing
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.chains import TWO_STATES, staying
from streamhmm import (
    HMM,
    Categorical,
    Fleet,
    Gaussian,
    Increments,
    MovingBaseline,
    Parameters,
    Poisson,
)
from streamhmm.interruption import checked_by

FIELDS = "state", "log_likelihood", "anomaly_score"


def mixed(truth, n_keys, size, seed=0):
    random = np.random.default_rng(seed)
    keys = random.choice(n_keys, size, p=random.dirichlet(np.full(n_keys, 3)))
    readings = np.empty((size, len(truth.features)))
    for key in range(n_keys):
        count = np.count_nonzero(keys == key)
        readings[keys == key] = truth.sample(count, seed=key).reshape(count, -1)
    readings[random.random(readings.shape) < 0.02] = np.nan
    return keys, readings


def assert_alike(fleet, keys, X, cuts, make):
    """Feeds the fleet. `X` is a data frame."""
    edges = [0, *cuts, len(keys)]
    ours = [fleet.track_many(keys[a:b], X[a:b]) for a, b in pairwise(edges)]
    joined = {name: np.concatenate([getattr(part, name) for part in ours]) for name in FIELDS}
    chances = np.vstack([np.pad(p.probabilities, ((0, 0), (0, 8)))[:, :8] for p in ours])
    for key in np.unique(keys).tolist():
        lone = make()
        theirs = lone.track_many(X[keys == key])
        for name in FIELDS:
            np.testing.assert_allclose(joined[name][keys == key], getattr(theirs, name), atol=1e-6)
        n = theirs.probabilities.shape[1]
        np.testing.assert_allclose(chances[keys == key, :n], theirs.probabilities, atol=1e-6)
        assert fleet[key].resolve().emissions == lone.resolve().emissions


@pytest.mark.slow
@pytest.mark.parametrize(
    ("emissions", "arguments"),
    [
        (Gaussian([0, 9], [1, 1]), {}),
        (Gaussian([0, 9], [1, 1]), {"half_life": 100, "resolve_every": 50}),
        (Gaussian([0, 3], [1, 1]), {"n_states": 2, "refine": False}),
        (Gaussian([0, 3], [1, 1]), {"emissions": Gaussian([0, 3], [1, 1])}),
        (Gaussian([[0, 0], [9, 2]], [np.eye(2)] * 2), {}),
        (Poisson([2, 20]), {"emissions": Poisson()}),
        (Categorical([[0.9, 0.1], [0.1, 0.9]]), {"n_states": 2, "emissions": Categorical()}),
        (Increments([1, 9], [0.1, 0.1]), {}),
        (Gaussian([0, 9], [1, 1]), {"emissions": MovingBaseline()}),
    ],
    ids=str,
)
def test_a_key_has_the_results_of_a_lone_model(emissions, arguments):
    keys, readings = mixed(Parameters(staying(2, 0.95), emissions), 4, 2500)
    cuts = [1, 2, 9, *range(200, 400, 3), 1000]
    for X in readings, pd.DataFrame(readings).add_prefix("f"):
        assert_alike(Fleet(**arguments), keys, X, cuts, lambda: HMM(**arguments))


@pytest.mark.slow
def test_a_large_batch_is_shared_among_threads():
    keys, readings = mixed(Parameters(staying(2, 0.95), Gaussian([0, 9], [1, 1])), 30, 400_000)
    assert_alike(Fleet(), keys, readings, [300], HMM)


@pytest.mark.parametrize("arguments", [{}, {"refine": False}, {"resolve_every": 40}], ids=str)
def test_taking_turns_at_refits_changes_no_result(arguments):
    readings, fleet, keys = TWO_STATES.sample(1100, seed=3), Fleet(**arguments), list("abcde")
    expected = (lone := HMM(**arguments)).track_many(readings)
    for t, x in enumerate(readings):
        if t % 250 == 0:
            fleet = copy.deepcopy(fleet)
        ours = fleet.track_many(keys, [x] * 5).log_likelihood
        np.testing.assert_allclose(ours, expected.log_likelihood[t], atol=1e-6)
    for key in keys:
        ours, theirs = fleet[key].moment_parameters, lone.moment_parameters
        np.testing.assert_allclose(ours.transitions, theirs.transitions, atol=1e-5)


def test_keys_that_start_together_do_not_refit_together():
    fleet, fits = Fleet(), np.zeros(513, int)
    for t, x in enumerate(TWO_STATES.sample(512, seed=0), 1):
        with checked_by(lambda t=t: np.add.at(fits, t, 1)):
            fleet.track_many(range(40), [x] * 40)
    # At once, the first fits would be two runs of Baum–Welch for each key.
    assert 0 < fits.max() < 40 / 2


def test_keys_that_start_together_are_not_reviewed_together():
    # These states overlap, so no cheap test spares the review, which falls at reading 15,360.
    readings = np.random.default_rng(0).normal(np.arange(15_360) // 40 % 2 * 2.0)
    fleet, alone, fits = Fleet(), HMM(), np.zeros(32, int)
    fleet.learn_many(np.repeat(range(6), 14_336), np.tile(readings[:14_336], 6))
    for t, part in enumerate(readings[14_336:].reshape(32, -1)):
        with checked_by(lambda t=t: np.add.at(fits, t, 1)):
            fleet.learn_many(np.repeat(range(6), len(part)), np.tile(part, 6))
    assert 0 < fits.max() < fits.sum() / 3
    alone.learn_many(readings)
    np.testing.assert_array_equal(fleet[0].parameters.transitions, alone.parameters.transitions)


def test_symbols_go_through_in_any_mix():
    random = np.random.default_rng(0)
    keys, symbols = random.integers(3, size=900), random.choice(["on", "off", "idle"], 900)
    symbols[700] = "jam"
    X = pd.DataFrame({"mode": symbols})
    make = lambda: HMM(2, Categorical())  # noqa: E731
    assert_alike(Fleet(2, Categorical()), keys, X, range(5, 900, 30), make)


def test_a_model_that_is_held_stays_up_to_date():
    fleet, seen = Fleet(on_resolve=lambda key, _: seen.append(fleet["a"].n_observations)), []
    fleet.learn_many(["a", "b", "b"], [0, 0, 1])
    held = fleet["a"]
    for x in TWO_STATES.sample(70, seed=0):
        fleet.learn_many(["a", "b"], [x, x])
    assert (held.n_observations, seen) == (71, [63, 64])


def test_ctrl_c_leaves_every_key_able_to_learn():
    def interrupt(key, parameters):
        if key == "a" and parameters.n_observations == 64:
            raise KeyboardInterrupt

    fleet = Fleet(on_resolve=interrupt)
    with pytest.raises(KeyboardInterrupt):
        fleet.learn_many(["a", "b"] * 80, TWO_STATES.sample(160, seed=0))
    fleet.learn_one("b", 1.0)
    assert fleet["b"].n_observations == 65


def test_each_key_keeps_its_own_clock():
    times = np.arange(8 * 288).repeat(2) * 300
    readings = np.random.default_rng(0).normal(10 * (times // 43_200 % 2), 0.3)
    readings[-400] = 10  # A daytime level at night, for one key.
    fleet, keys = Fleet(), np.arange(len(times)) % 2
    parts = np.array_split(np.arange(len(times)), 70)
    ours = np.concatenate(
        [fleet.track_many(keys[at], readings[at], times=times[at]).anomaly_score for at in parts]
    )
    for key in 0, 1:
        theirs = HMM().track_many(readings[key::2], times=times[key::2]).anomaly_score
        np.testing.assert_allclose(ours[key::2], theirs, atol=1e-6)
    assert ours[-400] >= 0.99 > HMM().track_many(readings[::2]).anomaly_score[-200]


def test_keys_may_have_features_of_their_own():
    keys, readings = mixed(TWO_STATES, 3, 1500)
    x, late = readings[:, 0], np.arange(1500) > 1000
    frame = pd.DataFrame({"a": np.where(keys < 2, x, np.nan), "b": np.where(keys, -x, np.nan)})
    frame["c"] = np.where(late & (keys == 1), x, np.nan)
    with pytest.warns(UserWarning, match="feature 'c' is ignored") as caught:
        assert_alike(Fleet(2), keys, frame, range(7, 1500, 40), lambda: HMM(2))
    assert str(caught[0].message).startswith("key 1: ")


def test_every_way_of_feeding_a_key_mixes_with_the_others():
    readings, fleet, lone = TWO_STATES.sample(900, seed=0), Fleet(), HMM()
    expected = lone.track_many(readings)
    for t in range(0, 900, 6):
        fleet.learn_many(["a", "b"] * 2, readings[t : t + 2].repeat(2))
        fleet["a"].learn_one(readings[t + 2])
        fleet.learn_one("a", readings[t + 3])
        assert fleet.track_one("a", readings[t + 4]).state == expected.state[t + 4]
        verdicts = fleet.track_many(["b", "a"], readings[[t + 5] * 2])
        assert verdicts.anomaly_score[1] == pytest.approx(expected.anomaly_score[t + 5], abs=1e-6)
    assert fleet["a"].parameters.emissions == lone.parameters.emissions


@pytest.mark.parametrize(
    ("keys", "X", "cause"),
    [
        (["a", "new", "b"], [1.0, 2.0, np.inf], "finite"),
        (["a", "b", "new"], [1.0, 2.0, "high"], "high"),
        (["a", "b"], [[1.0, 2.0], [1.0, 2.0]], "2 values"),
        (["a", "b"], [1.0], "2 keys for 1 readings"),
        ("ab", [1.0, 2.0], "a key for each"),
        (["a", np.nan], [1.0, 2.0], "NaN"),
    ],
)
def test_a_bad_call_changes_no_key(keys, X, cause):
    fleet = Fleet()
    fleet.learn_many(["a", "b"] * 100, TWO_STATES.sample(200, seed=0))
    before = pickle.dumps(fleet)
    with pytest.raises(ValueError, match=cause):
        fleet.track_many(keys, X)
    assert list(fleet) == ["a", "b"]
    assert [fleet[key].n_observations for key in fleet] == [100, 100]
    assert pickle.loads(before)["a"].resolve().emissions == fleet["a"].resolve().emissions


def test_it_is_like_a_dict():
    fleet = Fleet()
    assert fleet.track_many([], []).state.shape == (0,)
    fleet.learn_many(np.array(["b", "a", "b"]), [1, 2, 3])
    assert (len(fleet), list(fleet), "a" in fleet, "c" in fleet) == (2, ["b", "a"], True, False)
    del fleet["b"]
    with pytest.raises(KeyError):
        fleet["b"]
    fleet.learn_one("b", 4)
    assert fleet["b"].n_observations == 1


def test_a_faulty_hook_gets_the_key_and_loses_no_reading():
    heard = []

    def hook(key, parameters):
        heard.append((key, parameters.n_observations))
        raise RuntimeError("in the hook")

    fleet = Fleet(on_resolve=hook)
    fleet.learn_many(["a", "b"], [0, 0])
    with pytest.raises(RuntimeError, match="in the hook"):
        fleet.learn_many(["a", "b"] * 70, TWO_STATES.sample(140, seed=0))
    assert heard == [("a", 64), ("b", 64)]
    assert [fleet[key].n_observations for key in fleet] == [71, 71]


KEYS = ["pump", 7, None, ("hall", 2), b"\xff"]


def sample_fleet():
    fleet = Fleet(2, half_life=500)
    fleet.learn_many(KEYS * 80, TWO_STATES.sample(400, seed=0))
    return fleet


def test_a_saved_fleet_goes_on_as_it_would_have(tmp_path):
    fleet, later = sample_fleet(), TWO_STATES.sample(600, seed=1)
    fleet.save(tmp_path / "fleet")
    kept = Fleet.load(Path(__file__).parent / "saved" / "fleet-1.fleet")
    copies = Fleet.load(tmp_path / "fleet"), pickle.loads(pickle.dumps(fleet)), copy.deepcopy(fleet)
    expected = fleet.track_many([*KEYS, "new"] * 100, later)
    for one in copies:
        ours = one.track_many([*KEYS, "new"] * 100, later)
        np.testing.assert_allclose(ours.probabilities, expected.probabilities, atol=1e-9)
        assert list(one) == list(fleet)
    assert [(key, kept[key].n_observations) for key in kept] == [(key, 80) for key in KEYS]
    assert np.mean(kept.track_many([*KEYS, "new"] * 100, later).state == expected.state) > 0.9


def test_a_wrong_file_is_refused(tmp_path):
    HMM().save(tmp_path / "model")
    sample_fleet().save(tmp_path / "fleet")
    (tmp_path / "cut").write_bytes((tmp_path / "fleet").read_bytes()[:-99])
    for name in "model", "cut":
        with pytest.raises(ValueError, match="not a saved streamhmm fleet"):
            Fleet.load(tmp_path / name)


def _go_on(fleet, size):
    fleet.track_many(KEYS * size, TWO_STATES.sample(5 * size, seed=2))
    assert fleet["pump"].n_observations > size


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fleet_works_after_a_fork():
    _go_on(fleet := sample_fleet(), 6000)
    child = multiprocessing.get_context("fork").Process(target=_go_on, args=(fleet, 6000))
    child.start()
    child.join(300)
    assert child.exitcode == 0
