"""Readings that have broken other HMM libraries."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.accuracy import fit
from benchmarks.chains import TWO_STATES, error, staying
from streamhmm import HMM, Categorical, Gaussian, Parameters, Poisson
from streamhmm.model import dumps

X = TWO_STATES.sample(20_000, seed=0)
both_ways = pytest.mark.parametrize("refine", [True, False])
open_or_two = pytest.mark.parametrize("n_states", [None, 2])


def in_use(model):
    return np.sort(model.emissions.means[model.stationary > 0, 0])


def assert_valid(model):
    assert np.isfinite(model.emissions._given).all()
    assert model.transitions.min() >= 0
    np.testing.assert_allclose(model.transitions.sum(axis=1), 1)
    np.testing.assert_allclose(model.stationary @ model.transitions, model.stationary, atol=1e-6)


@pytest.mark.slow
@both_ways
@open_or_two
@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-7, 0), (1e9, 0), (1, 1e9), (1e-60, 0), (1e60, 0)]
)
def test_any_units(scale, offset, n_states, refine):
    plain, scaled = (
        fit(X, n_states, refine=refine),
        fit(X * scale + offset, n_states, refine=refine),
    )
    np.testing.assert_allclose(scaled.transitions, plain.transitions, atol=1e-4)
    np.testing.assert_allclose(
        (scaled.emissions.means - offset) / scale, plain.emissions.means, atol=1e-3
    )
    np.testing.assert_allclose(
        scaled.emissions.covariances / scale**2, plain.emissions.covariances, rtol=1e-3
    )


@pytest.mark.slow
@both_ways
@open_or_two
@pytest.mark.parametrize("place", [0, 40, 3000, 15_000])
@pytest.mark.parametrize("glitch", [1e9, -9999, 65535, 1e308])
def test_a_glitch_moves_nothing(glitch, place, n_states, refine):
    readings = X.copy()
    readings[place] = glitch
    clean, model = fit(X, n_states, refine=refine), fit(readings, n_states, refine=refine)
    np.testing.assert_allclose(model.emissions.means, clean.emissions.means, atol=0.01)
    np.testing.assert_allclose(model.emissions.covariances, clean.emissions.covariances, atol=0.01)


@pytest.mark.parametrize("n_states", [None, 2, 3])
def test_a_short_record_that_ends_wildly(n_states):
    assert_valid(fit(np.append(np.random.default_rng(0).normal(size=50), 1000), n_states))


@pytest.mark.parametrize("stuck", [5000, 12_000])
@pytest.mark.parametrize("level", [0, 5, 10, -3e4])
def test_a_sensor_that_was_stuck(level, stuck):
    means = in_use(fit(np.append(np.full(stuck, level), X)))
    assert len(means) <= 3
    assert all(np.abs(means - mean).min() < 0.1 for mean in (0, 10))


@open_or_two
@pytest.mark.parametrize("step", [None, 1, 2])
def test_exactly_zero_when_off_or_in_whole_steps(step, n_states):
    model = fit(np.where(X < 5, 0, X if step is None else step * np.round(X / step)), n_states)
    np.testing.assert_allclose(in_use(model), [0, 10], atol=0.1)
    assert model.emissions.covariances[1, 0, 0] > 0.8


@pytest.mark.parametrize("levels", [[0, 1], [0, 1, 2], [0, 40, 100]])
def test_a_switch_with_no_noise(levels):
    n = len(levels)
    truth = Parameters(staying(n, 0.98), Categorical(np.eye(n), levels))
    np.testing.assert_allclose(in_use(fit(truth.sample(20_000, 0))), levels, atol=0.01)


@both_ways
@open_or_two
@pytest.mark.parametrize("other", [np.full(len(X), 7.0), np.zeros(len(X)), X, 3 * X + 1])
def test_a_constant_or_copied_feature(other, n_states, refine):
    model, alone = fit(np.column_stack([X, other]), n_states, refine=refine), fit(X, n_states)
    assert_valid(model)
    np.testing.assert_allclose(in_use(model), in_use(alone), atol=0.02)
    assert np.linalg.eigvalsh(model.emissions.covariances).min() > 0
    np.testing.assert_allclose(np.diag(model.transitions), 0.95, atol=0.02)


@pytest.mark.slow
@both_ways
@pytest.mark.parametrize("size", [1500, 20_000])
@pytest.mark.parametrize("n_states", [3, 5])
@pytest.mark.filterwarnings("ignore:.*spare")
def test_more_states_than_the_data_has(n_states, size, refine):
    model = HMM(n_states, refine=refine)
    model.learn_many(X[:size])
    assert_valid(model.resolve())
    assert len(model.parameters.stationary) == n_states
    assert any("cannot be told apart" in w or "rests on" in w for w in model.diagnostics.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1000, 30_000])
@pytest.mark.parametrize(
    ("noise", "arguments"),
    [
        ("normal", ()),
        ("uniform", (0, 1)),
        ("exponential", (1,)),
        ("lognormal", (0, 1)),
        ("laplace", (0, 1)),
        ("standard_t", (3,)),
        ("standard_cauchy", ()),
        ("poisson", (3,)),
    ],
)
def test_noise_is_one_state(noise, arguments, size):
    readings = getattr(np.random.default_rng(0), noise)(*arguments, size=size)
    assert len(fit(readings).stationary) == 1


@both_ways
@pytest.mark.parametrize("stay", [1.0, 0.95])
def test_a_late_regime_gets_a_state_and_the_old_ones_keep_theirs(stay, refine):
    model = HMM(refine=refine)
    model.learn_many(TWO_STATES.sample(100_000, 1))
    before = model.parameters.emissions.means
    later = Parameters(staying(3, 0.95), Gaussian([0, 10, 25], [1, 1, 1])).sample(2500, 2)
    model.learn_many(later if stay < 1 else np.random.default_rng(0).normal(25, 1, 2500))
    np.testing.assert_allclose(model.parameters.emissions.means[:2], before, atol=0.02)
    assert model.parameters.emissions.means[2:, 0] == pytest.approx([25], abs=0.2)
    assert model.predict_one(25) == 2


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (Poisson([2, 15]), Poisson([2, 60])),
        (
            Categorical([[0.9, 0.1, 0, 0], [0.1, 0.9, 0, 0]]),
            Categorical([[0.9, 0.1, 0, 0], [0, 0, 0.5, 0.5]]),
        ),
        (Gaussian([[0, 0], [5, 5]], [np.eye(2)] * 2), Gaussian([[0, 0], [0, 12]], [np.eye(2)] * 2)),
    ],
)
def test_a_late_regime_in_the_other_families(old, new):
    model = HMM(emissions=Categorical(symbols=range(2)) if old._symbolic else type(old)())
    model.learn_many(Parameters(staying(2, 0.97), old).sample(30_000, 0))
    before = model.parameters.emissions._given
    model.learn_many(Parameters(staying(2, 0.97), new).sample(2500, 1))
    after = model.parameters.emissions._given
    assert len(after) == 3
    assert np.diag(old._distances(before, after)).max() < 0.01
    assert old._distances(new._given, after)[1, 2] < 0.02


@pytest.mark.parametrize("n_states", [None, 3])
def test_a_regime_that_stays_away_is_still_known(n_states):
    model = HMM(n_states)
    model.learn_many(Parameters(staying(3, 0.95), Gaussian([0, 10, 25], [1, 1, 1])).sample(5000, 0))
    model.learn_many(TWO_STATES.sample(100_000, 1))
    assert model.track_many([25.3, 24.1]).state.tolist() == [2, 2]
    assert model.parameters.stationary[2] > 0


@both_ways
@pytest.mark.parametrize("features", [1, 3])
def test_missing_values(features, refine):
    random = np.random.default_rng(100)
    readings = np.column_stack([X] + [X + random.normal(0, 3, len(X)) for _ in range(features - 1)])
    gappy = readings.copy()
    gappy[random.random(len(X)) < 0.2, 0] = np.nan
    complete, model = fit(readings, 2, refine=refine), fit(gappy, 2, refine=refine)
    order = np.argsort(model.emissions.means[:, 0]), np.argsort(complete.emissions.means[:, 0])
    ours, theirs = (m.transitions[o][:, o] for m, o in zip((model, complete), order, strict=True))
    np.testing.assert_allclose(ours, theirs, atol=0.01)
    assert model.n_observations == np.count_nonzero(~np.isnan(gappy).all(axis=1))


@both_ways
@pytest.mark.parametrize("place", [0, 1, 100, 12_000])
def test_a_long_outage(place, refine):
    model = fit(np.concatenate([X[:place], np.full(30_000, np.nan), X[place:], X]), refine=refine)
    assert model.n_observations == 2 * len(X)
    np.testing.assert_allclose(in_use(model), [0, 10], atol=0.1)
    assert error(model, TWO_STATES) < 1e-3


@pytest.mark.parametrize("seen", [0, 10, 500])
@pytest.mark.parametrize("bad", [np.inf, -np.inf, "warm", "1.5", [1.0], {"a": 1}, 1j, 10**400])
def test_a_bad_value_is_named_and_changes_nothing(bad, seen):
    model = HMM()
    model.learn_many({"flow": X[:seen]})
    before = dumps(model)
    one, many = {"flow": bad}, [{"flow": 1.0}] * 100 + [{"flow": bad}]
    for method in (
        "learn_one",
        "predict_one",
        "score_one",
        "track_one",
        "learn_many",
        "track_many",
    ):
        with pytest.raises(ValueError, match="flow") as raised:
            getattr(model, method)(many if method.endswith("many") else one)
        assert repr(bad)[:20] in str(raised.value)
    assert dumps(model) == before


@pytest.mark.parametrize("bad", [-1, 2.5, 1e30])
def test_counts_must_be_counts(bad):
    model = HMM(emissions=Poisson())
    model.learn_many(np.arange(100) % 7)
    with pytest.raises(ValueError, match="must be a count"):
        model.learn_one(bad)


@both_ways
def test_a_new_symbol(refine):
    emissions = Categorical([[0.9, 0.1], [0.1, 0.9]], "ab")
    readings = Parameters(staying(2, 0.95), emissions).sample(10_000, 0)
    learned, fixed = HMM(2, Categorical(), refine=refine), HMM(emissions=emissions, refine=refine)
    for model in (learned, fixed):
        model.learn_many(readings)
    assert sum(learned.predict_proba_one("c").values()) == pytest.approx(1)
    assert "c" not in learned.resolve().emissions.symbols
    learned.learn_one("c")
    assert learned.resolve().emissions.symbols[2] == "c"
    assert learned.parameters.emissions.probabilities[:, 2].max() > 1e-5
    with pytest.raises(ValueError, match="'c'"):
        fixed.learn_one("c")


@both_ways
def test_a_symbol_and_a_pair_that_never_occur(refine):
    truth = Parameters([[0, 1], [0.5, 0.5]], Categorical([[1, 0, 0], [0, 1, 0]]))
    model = fit(truth.sample(5000, 0), emissions=truth.emissions, refine=refine)
    np.testing.assert_allclose(model.transitions, truth.transitions, atol=0.03)


@both_ways
@pytest.mark.parametrize("emissions", [None, TWO_STATES.emissions])
def test_no_transition_is_counted_across_sequences(emissions, refine):
    model, random = HMM(2, emissions, refine=refine), np.random.default_rng(0)
    for k in range(1000):
        model.learn_many(random.normal(10 * (k % 2), 1, random.integers(1, 21)))
        model.end_sequence()
    np.testing.assert_allclose(model.resolve().transitions, np.eye(2), atol=0.005)


@pytest.mark.parametrize("emissions", [None, Categorical(), Poisson([1, 5])])
def test_no_readings_or_one(emissions):
    model = HMM(emissions=emissions)
    for readings in ([], np.empty((0, 1)), {}, [None], [3]):
        verdicts = model.track_many(readings)
        assert not verdicts.state.any()
        assert np.isnan(verdicts.log_likelihood).all()
        assert (model.predict_one(3), model.predict_proba_one(3), model.score_one(3)) == (
            0,
            {0: 1},
            0,
        )
        assert model.resolve() is model.parameters is model.diagnostics is None


@pytest.mark.slow
def test_ten_million_readings_take_no_more_memory():
    model, readings = HMM(2), TWO_STATES.sample(100_000, 0)
    model.learn_many(readings)
    size = len(dumps(model))
    tracemalloc.start()
    for _ in range(99):
        model.learn_many(readings)
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 300_000
    assert len(dumps(model)) < 1.1 * size
    assert error(model.resolve(), TWO_STATES) < 1e-4
    assert np.isfinite(model.track_one(0.0).log_likelihood)


@pytest.mark.slow
def test_the_form_of_the_readings_does_not_matter():
    whole = np.round(np.column_stack([X, X[::-1]])[:3000] * 100)
    read_only = whole.copy()
    read_only.flags.writeable = False
    expected = fit(whole, 2).transitions
    forms = [
        whole.astype(np.float32),
        whole.astype(np.int16),
        read_only,
        np.asfortranarray(whole),
        np.repeat(whole, 2, axis=0)[::2],
        whole.tolist(),
        [{"b": b, "a": a} if a % 2 else {"a": a, "b": b} for a, b in whole],
    ]
    for form in forms:
        np.testing.assert_array_equal(fit(form, 2).transitions, expected)
