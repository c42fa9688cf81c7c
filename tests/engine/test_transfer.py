"""Models that begin with another's: frozen, or learning on."""

import pickle

import numpy as np
import pytest

from streamhmm import HMM, Fleet, Gaussian, MovingBaseline, Parameters
from streamhmm.model import dumps, loads
from tests.emissions.examples import EXAMPLES

STEPS = [[0.95, 0.04, 0.01], [0.05, 0.9, 0.05], [0.1, 0.1, 0.8]]


def pump(scale=1.0):
    return Parameters(STEPS, Gaussian(scale * np.array([20, 30, 45]), [1, 2, 4]))


def trained(readings, *arguments, times=None, **options):
    model = HMM(*arguments, **options)
    model.learn_many(readings, times=times)
    model.resolve()
    return model


@pytest.fixture(scope="module")
def good_week():
    return trained(pump().sample(12_000, 0))


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_family_can_be_frozen_and_can_start_a_stream(name):
    stay, emissions = EXAMPLES[name].stay, EXAMPLES[name].emissions
    readings = Parameters([[stay, 1 - stay], [1 - stay, stay]], emissions).sample(5000, 3)
    saved, later = trained(readings[:2500], 2, type(emissions)()), readings[2500:]
    states, before = saved.parameters.filter(later).argmax(axis=1), dumps(saved)
    for frozen, share in (True, 0.998), (False, 0.97):
        model, cut = (HMM.from_model(saved, frozen=frozen) for _ in range(2))
        verdicts = model.track_many(later)
        assert (verdicts.state == states).mean() >= share
        assert not np.isnan(verdicts.log_likelihood[0])
        assert model.diagnostics.solver_status.startswith("solved")
        first = [cut.track_one(x).state for x in later[:70].tolist()]
        assert first == verdicts.state[:70].tolist()
        rest = loads(dumps(cut)).track_many(later[70:])
        np.testing.assert_allclose(rest.anomaly_score, verdicts.anomaly_score[70:], atol=1e-6)
        assert (model.resolve().to_dict() == saved.parameters.to_dict()) == frozen
    assert dumps(saved) == before


@pytest.mark.parametrize("fault", ["far", "between two states", "noisy"])
def test_a_frozen_model_never_gets_used_to_a_fault(good_week, fault):
    model, noise = HMM.from_model(good_week, frozen=True), np.random.default_rng(0).normal
    assert (model.track_many(pump().sample(20_000, 1)).anomaly_score >= 0.99).mean() < 1e-3
    level, spread = {"far": (70, 1), "between two states": (24.2, 0.3), "noisy": (45, 20)}[fault]
    scores = model.track_many(noise(level, spread, 30_000)).anomaly_score
    assert scores[:60].max() >= 0.99
    assert (scores[60:] >= 0.9).mean() >= (0.99 if fault == "noisy" else 1.0)
    assert model.parameters is good_week.parameters
    assert model.track_many(pump().sample(2000, 2)).anomaly_score[200:].mean() < 0.1


def test_a_frozen_baseline_drifts_but_does_not_follow_a_leap():
    steps = Parameters([[0.97, 0.03], [0.03, 0.97]], Gaussian([0, 15], [1, 1])).sample(12_000, 0)
    readings = steps + 20 * np.sin(np.arange(12_000) / 500)
    model = HMM.from_model(trained(readings[:4000], 2, MovingBaseline()), frozen=True)
    readings[7000:9000] += 60
    verdicts = model.track_many(readings[4000:])
    assert verdicts.anomaly_score[3000:5000].min() >= 0.9
    for healthy in slice(200, 3000), slice(5300, None):
        assert (verdicts.anomaly_score[healthy] >= 0.9).mean() < 0.03
        assert (verdicts.state == (steps[4000:] > 7.5))[healthy].mean() > 0.99


def test_a_frozen_clock_never_gets_used_to_a_fault():
    times = 600.0 * np.arange(144 * 60)
    by_day = (times // 3600 % 24 >= 8) & (times // 3600 % 24 < 18)
    readings = np.random.default_rng(0).normal(10.0 * by_day)
    saved = trained(readings[:4320], times=times[:4320])
    left_on = np.isin(times // 3600 % 24, [1, 2])[4320:]
    model = HMM.from_model(saved, frozen=True)
    scores = model.track_many(readings[4320:] + 10 * left_on, times=times[4320:]).anomaly_score
    assert scores[left_on].min() >= 0.9
    assert np.median(scores[~left_on]) < 0.1


def test_a_like_sensor_is_right_from_its_first_reading(good_week):
    right = []
    for seed in range(20):
        readings, states = pump(1.01)._sample(300, seed + 1)
        right.append(HMM.from_model(good_week).track_many(readings).state == states)
    assert np.mean(right, axis=0).reshape(5, 60).mean(axis=1).min() >= 0.95


@pytest.mark.parametrize("seed", range(3))
def test_hours_in_one_part_of_a_broad_state_do_not_lose_the_others(seed):
    lamp, random = Gaussian([0, 400], [25, 10_000]), np.random.default_rng(seed)
    saved = trained(Parameters([[0.99, 0.01], [0.01, 0.99]], lamp).sample(10_000, seed))
    lit = np.repeat([430, 445, 410, 470], 50) + random.normal(size=200)
    readings = np.append(lit, random.normal(0, 5, 100))
    assert HMM.from_model(saved).track_many(readings).state.tolist() == [1] * 200 + [0] * 100


@pytest.mark.parametrize("scale", [0.8, 1.0, 1.2])
def test_its_own_readings_outweigh_the_start(good_week, scale):
    def error(model, readings):
        model.learn_many(readings)
        fit = model.resolve()
        levels = fit.emissions.means - truth.emissions.means
        return np.sum((fit.transitions - STEPS) ** 2), np.sum(levels**2)

    truth = pump(scale)
    streams = [truth.sample(20_000, seed) for seed in range(1, 4)]
    started = np.mean([error(HMM.from_model(good_week), x) for x in streams], axis=0)
    assert (started <= 1.5 * np.mean([error(HMM(), x) for x in streams], axis=0)).all()
    young = HMM.from_model(good_week)
    young.learn_many(streams[0][:500])
    np.testing.assert_allclose(young.parameters.emissions.means, truth.emissions.means, atol=1)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("options", [{"refine": False}, {"half_life": 200}])
def test_the_options_carry_over(given, options):
    emissions = pump().emissions if given else None
    model = HMM.from_model(trained(pump().sample(3000, 0), 3, emissions, **options))
    readings, states = pump()._sample(9000, 1)
    assert (model.track_many(readings).state == states).mean() > 0.98
    assert all(getattr(model, name) == value for name, value in options.items())


@pytest.mark.parametrize("frozen", [False, True])
def test_a_fleets_keys_are_as_lone_models(good_week, frozen, tmp_path):
    keys, readings = np.arange(6000) % 3, pump().sample(6000, 5)
    times, fleet = 60.0 * np.arange(6000), Fleet.from_model(good_week, frozen=frozen)
    fleet.save(tmp_path / "fleet")
    for one in fleet, Fleet.load(tmp_path / "fleet"), pickle.loads(pickle.dumps(fleet)):
        verdicts = one.track_many(keys, readings, times=times)
        for key in one:
            own = keys == key
            alone = HMM.from_model(good_week, frozen=frozen)
            scores = alone.track_many(readings[own], times=times[own]).anomaly_score
            np.testing.assert_allclose(verdicts.anomaly_score[own], scores, atol=1e-6)
        assert len(one) == 3


def test_from_a_fleet_each_key_starts_from_its_own():
    saved = Fleet()
    for key, scale in ("small", 1), ("large", 10):
        saved.learn_many([key] * 2000, scale * pump().sample(2000, 0))
    frozen, learning = Fleet.from_model(saved, frozen=True), Fleet.from_model(saved)
    for fleet in frozen, learning:
        assert fleet.track_many(["large", "small"], [300.0, 45.0]).state.tolist() == [1, 2]
    assert learning.track_one("new", 45.0).state == 0
    with pytest.raises(ValueError, match="no model for the key 'new'"):
        frozen.track_one("new", 45.0)


def test_what_cannot_start_a_stream_is_refused():
    with pytest.raises(ValueError, match="no fit yet"):
        HMM.from_model(HMM())
    with pytest.raises(ValueError, match=r"Fleet\.from_model takes a fleet"):
        HMM.from_model(Fleet())
    model = HMM.from_model(trained({"flow": pump().sample(200, 0)}))
    for call, x in (model.track_one, {"heat": 1.0}), (model.learn_many, {"heat": [1.0]}):
        with pytest.raises(ValueError, match=r"features \['flow'\], but .* \['heat'\]"):
            call(x)
    assert model.n_observations == 0
