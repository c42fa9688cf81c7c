"""The summary's figures, against sums over the true states."""

import numpy as np
import pytest

from tests.connectors.running import append


@pytest.fixture
def summarise(command, tmp_path):
    def run(states, seconds, *options, glitches=()):
        values = 10 * states + np.random.default_rng(0).normal(size=len(states))
        values[list(glitches)] = 500 * (1 + np.arange(len(glitches)))
        times = np.datetime64("2024-03-01T00:00:00") + np.asarray(seconds)
        rows = (f"{time},{value:.3f}\n" for time, value in zip(times, values, strict=True))
        (tmp_path / "in.csv").unlink(missing_ok=True)
        outcome = command("run", append(tmp_path / "in.csv", ["time,flow\n", *rows]), *options)
        return outcome.summary["models"][0] if "--json" in options else outcome.out

    return run


def chain(size):
    return np.cumsum(np.random.default_rng(1).random(size) < 0.01) % 2


def figures(model, name):
    return [state[name] for state in model["states"]]


@pytest.mark.parametrize(("size", "options"), [(3000, ()), (20_000, ("--half-life=500",))])
def test_time_goes_by_the_clock_where_one_state_reports_more_often(summarise, size, options):
    states = chain(size)
    steps = np.where(states, 5, 60)
    model = summarise(states, np.cumsum(steps) - steps, "--json", *options)
    truth = np.bincount(states, steps)
    np.testing.assert_allclose(figures(model, "seconds"), truth, rtol=0.03)
    np.testing.assert_allclose(figures(model, "share"), truth / truth.sum(), atol=0.005)
    paces = np.divide(figures(model, "stay_seconds"), figures(model, "stay_readings"))
    np.testing.assert_allclose(paces, [60, 5], rtol=0.03)


def test_stays_cycles_outliers_and_the_span(summarise):
    states = np.arange(2100) // 100 % 2
    model = summarise(states, 60 * np.arange(2100), "--json", glitches=[850, 1350, 1950])
    assert (figures(model, "stays"), model["cycles"], model["outliers"]) == ([11, 10], 10, 3)
    assert (model["start"], model["end"]) == ("2024-03-01T00:00:00", "2024-03-02T10:59:00")


def test_alerts_are_those_of_the_records(summarise, tmp_path):
    output = tmp_path / "out.csv"
    model = summarise(chain(2000), np.arange(2000), "--json", "--output", output, glitches=[1500])
    scores = np.genfromtxt(output, delimiter=",", names=True)["anomaly_score"]
    assert model["alerts"] == np.count_nonzero(scores >= 0.99) > 0


@pytest.mark.parametrize(
    ("at", "gap", "options"), [(700, 10**6, ()), (1, 10**9, ()), (700, 200, ("--max-gap=90s",))]
)
def test_an_outage_belongs_to_no_state(summarise, at, gap, options):
    seconds = 60 * np.arange(1000) + gap * (np.arange(1000) >= at)
    model = summarise(chain(1000), seconds, "--json", *options)
    assert sum(figures(model, "seconds")) == pytest.approx(998 * 60)
    assert "with no readings for" in summarise(chain(1000), seconds, *options)


@pytest.mark.slow
def test_the_terminal_and_the_page_leave_out_the_same_spares(summarise, tmp_path):
    states = chain(14_000)
    states[:3000] *= 2
    states[1000:1500] = 1
    options = np.arange(14_000), "--half-life=300"
    model = summarise(states, *options, "--json")
    assert (len(model["stationary"]), len(model["states"])) == (3, 2)
    assert "flow: 2 states" in summarise(states, *options, "--report", tmp_path / "report.html")
    assert "· 2 states ·" in (tmp_path / "report.html").read_text()


def test_the_fridges_time_on(command, public_data):
    source = public_data / "appliances" / "fridge.csv"
    clock, watts = zip(
        *(line.split(";")[:2] for line in source.read_text().splitlines()), strict=True
    )
    seconds = [np.dot(list(map(int, one[-8:].split(":"))), [3600, 60, 1]) for one in clock]
    truth = np.diff(seconds) @ (np.array(watts, float)[:-1] > 30)
    (model,) = command("run", source, "--columns=2", "--json").summary["models"]
    means = model["emissions"]["means"]
    found = sum(state["seconds"] for state in model["states"] if means[state["state"]][0] > 30)
    assert found == pytest.approx(truth, rel=0.03)
