import numpy as np
import pytest

from tests.watch.sensors import alarms_of, chain, cycles, noisy, watched

SEEDS = pytest.mark.parametrize("seed", range(3))
REGULAR = pytest.mark.parametrize("regular", [True, False])


def only(found, kind):
    (alarm,) = alarms_of(found, kind)
    return alarm


@SEEDS
@REGULAR
def test_a_stay_ten_times_the_longest_is_one_overstay(seed, regular):
    random = np.random.default_rng(seed)
    before, after = (cycles(12, 60, 30, random, regular) for _ in range(2))
    longest = np.diff(np.flatnonzero(np.diff(before, prepend=0, append=0)))[::2].max()
    found = watched(noisy(np.concatenate([before, [0] * 60, [1] * 10 * longest, after]), 10, seed))
    alarm = only(found, "overstay")
    assert len(before) < alarm.reading < len(before) + 60 + 10 * longest
    assert alarm.figures["state"] == 1
    assert alarm.figures["longest"] == pytest.approx(longest, abs=2)
    assert not alarms_of(found, "rhythm")


@SEEDS
@REGULAR
def test_short_cycling_is_one_change_of_rhythm_and_its_end_is_none(seed, regular):
    random = np.random.default_rng(seed)
    parts = [cycles(30, 120 // pace, 60 // pace, random, regular) for pace in (1, 4, 1)]
    alarm = only(watched(noisy(np.concatenate(parts), 10, seed)), "rhythm")
    assert len(parts[0]) < alarm.reading < len(parts[0]) + len(parts[1])
    assert alarm.figures["mean_stay"] < alarm.figures["usual_stay"] / 2


def test_states_in_another_order_are_a_new_step_and_then_a_new_rhythm():
    states = np.repeat([0, 1, 2] * 30 + [0, 2, 1] * 20, 25)
    found = watched(noisy(states, 10, 0))
    step = alarms_of(found, "anomaly")[0]
    assert (step.reading, step.figures["cause"], step.figures["to"]) == (91 * 25, "step", 2)
    figures = only(found, "rhythm").figures
    assert (figures["to"] - figures["state"]) % 3 == 2
    assert figures["share"] > 0.8 > 0.2 > figures["usual_share"]


@SEEDS
@pytest.mark.parametrize("decimals", [0, 6])
def test_an_ordinary_value_that_freezes_is_one_event(seed, decimals):
    x = (20 + noisy(chain(6_000, 0.98, seed), 10, seed)).round(decimals)
    x[3_000:] = x[2_999]
    (alarm,) = alarms_of(watched({"live": noisy(np.zeros(6_000), 0, 9), "stuck": x}), "frozen")
    assert 3_000 < alarm.reading < 3_100
    assert (alarm.figures["feature"], alarm.figures["value"]) == ("stuck", x[2_999])
    assert [alarm.kind for alarm in alarms_of(watched(x))] == ["frozen"]


@pytest.mark.parametrize(("rest", "on"), [(0, 50), (0, 3), (4, 50)])
@pytest.mark.parametrize("starts_on", [False, True])
def test_a_sensor_that_rests_at_one_value_is_not_frozen_until_it_sticks_when_on(
    rest, on, starts_on
):
    states = cycles(10, 400, 300, np.random.default_rng(0))[500 * starts_on :]
    x = np.where(states, abs(noisy(states, on, 0)), rest)
    assert not alarms_of(watched(x), "frozen")
    x[-100:] = x[-100]
    assert only(watched(x), "frozen").reading > len(x) - 100


@pytest.mark.parametrize("place", [200, 3_000])
def test_a_spike_names_its_feature_and_what_was_expected(place):
    states = chain(4_000, 0.95, 0)
    x = {"flow": noisy(states, 10, 0), "heat": 100 + noisy(states, 0, 1)}
    x["heat"][place] = 130
    alarm = only(watched(x), "anomaly")
    assert place <= alarm.reading <= place + 16
    assert (alarm.figures["feature"], alarm.figures["value"]) == ("heat", 130)
    assert alarm.figures["expected"] == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize(("cause", "shift", "scale"), [("level", 2.5, 1), ("noise", 0, 2.2)])
def test_a_fault_that_only_a_run_of_readings_shows(cause, shift, scale):
    x = noisy(np.zeros(9_100), 0, 0)
    x[9_000:] = shift + scale * x[9_000:].clip(-2, 2)
    alarm = alarms_of(watched(x), "anomaly")[0]
    assert alarm.reading > 9_000
    assert alarm.figures["cause"] == cause


@pytest.mark.parametrize(("cause", "shift", "scale"), [("level", 2.5, 0.5), ("noise", 0, 4)])
def test_a_run_that_spans_two_states_has_the_figures_of_one(cause, shift, scale):
    states = cycles(1_000, 6, 6, np.random.default_rng(0))[:9_100]
    noise = noisy(0 * states, 0, 0)
    noise[9_000:] = shift + scale * (-1) ** np.arange(100)
    figures = alarms_of(watched(50 * states + noise, n_states=2), "anomaly")[-1].figures
    assert figures["cause"] == cause
    assert figures["expected"] == pytest.approx(50 * figures["state"], abs=0.2)
    assert figures["value"] == pytest.approx(figures["expected"] + shift, abs=2.5)


def test_a_state_is_a_new_regime_only_after_warm_up():
    states = np.concatenate([[0] * 3_000, chain(7_000, 0.98, 0), 2 * chain(4_000, 0.98, 1)])
    alarm = only(watched(noisy(states, 10, 0)), "new_regime")
    assert alarm.figures["state"] == 2
    assert alarm.figures["means"] == pytest.approx({"x": 20}, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "keys"), [(600, 20), (12_000, 2)])
def test_a_healthy_fleet_raises_under_one_event_in_5000_readings(size, keys):
    kinds = [(0.95, 10, 2), (0.995, 5, 2), (0.98, 3, 2), (0.97, 6, 3), (1, 0, 2)]
    raised = sum(
        len(alarms_of(watched(noisy(chain(size, stay, seed, states), gap, seed))))
        for stay, gap, states in kinds
        for seed in range(keys)
    )
    assert raised < size * keys * len(kinds) / 5_000
