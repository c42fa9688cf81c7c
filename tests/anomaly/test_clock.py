import datetime
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from streamhmm import HMM
from streamhmm.input.times import NO_HOUR, hour_of, hours_of
from streamhmm.model import dumps
from tests.anomaly.days import office

pytestmark = pytest.mark.filterwarnings("ignore")


def during(times, start, hours):
    return (times >= np.datetime64(start)) & (
        times < np.datetime64(start) + np.timedelta64(hours, "h")
    )


def alerts_of_the_clock(times, x):
    timed, plain = (HMM().track_many(x, times=t).anomaly_score for t in (times, None))
    assert (timed >= plain).all()
    return times[(timed >= 0.99) & (plain < 0.99)].astype("M8[h]").astype(str).tolist()


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize(("start", "shift"), [("2024-03-10T01", 20), ("2024-03-10T12", -20)])
def test_an_ordinary_level_at_the_wrong_hour_alerts_once(minutes, start, shift):
    times, x = office(8, minutes)
    x[during(times, start, 3)] += shift
    assert alerts_of_the_clock(times, x) == [start]


def test_a_morning_that_does_not_come_alerts():
    times, x = office(8)
    x[during(times, "2024-03-10T06", 14) & (x > 15)] -= 20
    assert alerts_of_the_clock(times, x) in (["2024-03-10T09"], ["2024-03-10T10"])


def test_only_the_first_weekend_is_strange_and_then_work_on_a_sunday_is():
    times, x = office(35, 15, weekends=False)
    x[during(times, "2024-03-31T12", 3)] += 20
    first, second = alerts_of_the_clock(times, x)
    assert (first[:10], second) == ("2024-03-09", "2024-03-31T12")


@pytest.mark.parametrize("stay", [0.9, 0.99])
def test_readings_with_no_pattern_get_no_alert_from_it(stay):
    times, random = office(20)[0], np.random.default_rng(0)
    x = 20 * (np.cumsum(random.random(len(times)) > stay) % 2) + random.normal(size=len(times))
    assert alerts_of_the_clock(times, x) == []


def test_a_glitch_does_not_blind_it():
    times, x = office(8)
    x[700] = 1e30
    x[during(times, "2024-03-11T02", 2)] += 20
    assert alerts_of_the_clock(times, x) == ["2024-03-11T02"]


@pytest.mark.slow
def test_no_cut_no_peek_and_no_restart_changes_a_score(tmp_path):
    times, x = office(7, 10)
    x[during(times, "2024-03-09T01", 2)] += 20
    times[5::50], x[7::40] = np.datetime64("NaT"), np.nan
    late = np.where(np.arange(len(x)) < 20, np.nan, -x)
    whole = HMM().track_many({"b": x, "a": late}, times=times).anomaly_score
    assert whole[during(times, "2024-03-09T01", 2)].max() >= 0.99
    model = HMM()
    for turn, (first, end) in enumerate(pairwise([0, 30, 100, 300, 500, 600, 800, 900, len(x)])):
        columns = {"b": x[first:end], "a": late[first:end]}
        if turn % 4 == 2:
            model.learn_many(columns, times=times[first:end])
        for t in range(first, end) if turn % 4 != 2 else ():
            reading = {"b": x[t], "a": late[t]} if t >= 20 else {"b": x[t]}
            assert model.score_one(reading, time=times[t]) == pytest.approx(whole[t])
            if turn % 4 == 3:
                model.learn_one(reading, time=times[t])
            else:
                assert model.track_one(reading, time=times[t]).anomaly_score == pytest.approx(
                    whole[t]
                )
        model.save(tmp_path / "model")
        model = pickle.loads(pickle.dumps(HMM.load(tmp_path / "model")))


def test_every_form_of_a_time_gives_its_hour():
    moment = datetime.datetime(2024, 3, 4, 5, 45, tzinfo=datetime.UTC)
    hour, india = int(moment.timestamp() // 3600), pd.Timestamp(moment).tz_convert("Asia/Kolkata")
    forms = [moment, moment.replace(tzinfo=None), india, india.isoformat(), moment.timestamp()]
    assert [hour_of(form) for form in forms] == [hour] * 5
    assert {hour_of(form) for form in (None, np.nan, pd.NaT, np.datetime64("NaT"))} == {NO_HOUR}
    for form in forms:
        for many in [form, None], pd.Series([form, None]), iter([form, None]):
            assert hours_of(many, 2).tolist() == [hour, NO_HOUR]


@pytest.mark.parametrize("size", [10, 100])
@pytest.mark.parametrize("wrong", ["noon", 1.7e12, True, np.inf])
def test_a_bad_time_is_refused_and_changes_nothing(size, wrong):
    (times, x), model = office(1), HMM()
    model.learn_many(x[:size], times=times[:size])
    model.score_one(5.0)
    before = dumps(model)
    for call in model.learn_one, model.track_one, model.score_one:
        with pytest.raises(ValueError, match="a time"):
            call(5.0, time=wrong)
    with pytest.raises(ValueError, match="a time"):
        model.learn_many([5.0], times=[wrong])
    with pytest.raises(ValueError, match="there are 2 readings"):
        model.track_many([5.0, 5.0], times=times[:1])
    assert dumps(model) == before
