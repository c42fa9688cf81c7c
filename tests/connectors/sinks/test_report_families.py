"""The report and the summary, for every family. A new one needs only its example."""

import re

import numpy as np
import pytest

from streamhmm import Parameters
from streamhmm.connectors.sinks.report import history
from streamhmm.connectors.sinks.report.states import final_states
from streamhmm.connectors.sinks.views.model import ModelView
from tests.connectors.running import append
from tests.connectors.sinks.test_report import Page
from tests.connectors.sinks.test_report_history import results
from tests.emissions.examples import EXAMPLES

pytestmark = pytest.mark.slow

#: One example of each family.
FAMILIES = {one.emissions.to_dict()["family"]: one.emissions for one in reversed(EXAMPLES.values())}


def sample(family, size):
    parameters = Parameters([[0.99, 0.01], [0.01, 0.99]], FAMILIES[family])
    readings, states = parameters._sample(size, 0)
    return parameters, readings.reshape(size, -1), states


def run(command, tmp_path, readings, *options):
    lines = (",".join(map(str, row)) + "\n" for row in readings.tolist())
    header = ",".join(f"flow_{letter}" for letter in "abcdefgh"[: readings.shape[1]])
    source, path = append(tmp_path / "in.csv", [header, "\n", *lines]), tmp_path / "report.html"
    outcome = command("run", source, "--no-key", "--report", path, *options)
    assert outcome.status == 0, outcome.err
    return outcome.out, Page(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_histogram_goes_only_with_what_the_states_describe(command, tmp_path, family):
    readings = sample(family, 1500)[1]
    out, page = run(command, tmp_path, readings, "--emissions", family, "--states=2")
    assert "2 states" in out
    assert "2 states" in page.text
    assert not re.search(r"\b(nan|inf)\b", out + page.text)
    histograms = [any("share of readings" in text for text in plot) for plot in page.plots]
    expected = {
        "increments": [True, False],
        "moving-baseline": [False],
        "autoregressive": [True, False],
    }
    assert histograms[:2] == expected.get(family, [True] * readings.shape[1])[:2]


def test_the_first_stay_is_right_on_a_baseline_that_has_since_moved():
    parameters, readings, states = sample("moving-baseline", 1000)
    view = ModelView(parameters, parameters.stationary)
    for shift in (-100, 100):
        np.testing.assert_array_equal(view.decode({"value": readings[:, 0] + shift}, 1000), states)


def test_the_choice_of_family_is_told_everywhere(command, tmp_path):
    out, page = run(command, tmp_path, sample("increments", 1500)[1])
    (model,) = command("run", tmp_path / "in.csv", "--json").summary["models"]
    assert model["emissions"]["family"] == "increments"
    assert model["choice"][1:] in out
    assert model["choice"][1:] in page.text
    assert "rise per reading" in page.text


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "categorical"])
@pytest.mark.parametrize("detailed", [True, False])
def test_thinning_does_not_miscolour_the_warm_up(family, detailed, monkeypatch):
    monkeypatch.setattr(history, "_MOST_FOR_A_KEY", 2000)
    monkeypatch.setattr(history, "DETAILED_KEYS", 1)
    parameters, readings, states = sample(family, 8000)
    columns = dict(zip(map(str, parameters.features), readings.T.astype(float), strict=True))
    kept = history.History()
    kept.add(results(columns, keys=["a"]))
    kept.add(results(columns, np.full(8000, 0.5), keys=["b"]))
    trace = kept.trace("b" if detailed else "a")
    assert len(trace.rows) <= 2000
    found = final_states(trace, ModelView(parameters, parameters.stationary))
    if detailed:
        np.testing.assert_array_equal(found, parameters.decode(readings)[trace.rows.number])
    else:
        assert np.mean((found == states[trace.rows.number]) | (found < 0)) > 0.85
