import base64
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import image

from streamhmm import HMM, Gaussian, Parameters
from streamhmm.connectors.core.errors import RunError
from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.daemon.keyed_models import KeyedModels
from streamhmm.connectors.daemon.settings import ModelOptions
from streamhmm.connectors.sinks.report import page as report_page
from streamhmm.connectors.sinks.report.history import Trace
from streamhmm.connectors.sinks.report.sink import ReportSink
from streamhmm.connectors.sinks.report.states import final_states
from streamhmm.connectors.sinks.report.thinning import Rows
from streamhmm.connectors.sinks.views.model import ModelView

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

HOSTILE = '<b>$x^$</b>"<script>document.title=1</script>'


class Page(HTMLParser):
    """A page's tags, its text, the cells of each table row, and the text in each plot."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.plots, self.addresses = set(), "", [], []
        self.feed(source)
        self.text = " ".join(self.text.split())
        self.rows = [
            [Page(cell).text for cell in re.findall(r"<t[dh]\b.*?</t[dh]>", row, re.S)]
            for row in re.findall(r"<tr>.*?</tr>", source, re.S)
        ]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]
        if tag == "img":
            picture = ElementTree.fromstring(base64.b64decode(dict(attrs)["src"].split(",")[1]))
            self.plots.append([text.text for text in picture.iterfind(".//{*}text")])

    def handle_data(self, data):
        self.text += data


def regimes(size):
    return np.arange(size) // 50 % 2


def two_levels(size=1000):
    return 10 * regimes(size) + np.random.default_rng(0).normal(100, 1, size)


def minutes(size):
    return np.datetime64("2024-03-01", "ns") + np.arange(size) * np.timedelta64(1, "m")


@pytest.fixture
def report(tmp_path):
    def run(columns, *, states=2, emissions=None, scores=None, **batch):
        models = KeyedModels(ModelOptions(states=states, emissions=emissions), lambda *_: None)
        size = len(next(iter(columns.values())))
        results = models.step(Batch(size, columns, uniform=True, **batch))[0]
        if scores is not None:
            results.anomaly_scores[:] = scores
        for key in models.by_key.values():
            if key.model.parameters is not None:
                key.model.resolve()
        sink = ReportSink(tmp_path / "report.html", "/home/plant.csv")
        sink.write(results)
        sink.finish({name: (key.model, key.tally) for name, key in models.by_key.items()})
        sink.close()
        return Page(sink.path.read_text(encoding="utf-8"))

    return run


def test_one_sensor(report, tmp_path):
    scores = np.where(np.arange(1000) == 600, 0.999, 0.1)
    page = report({"flow": two_levels()}, times=minutes(1000), zoned=True, scores=scores)
    assert "1,000 readings · 2024-03-01 00:00:00 to 2024-03-01 16:39:00 UTC (17 h)" in page.text
    assert "2 states · 10 cycles of about 1.7 h · 0 outliers" in page.text
    assert "plant.csv" in page.text
    assert "/home" not in page.text
    states = [row for row in page.rows if "±" in row[-1]]
    assert sorted(round(float(row[-1].split()[0])) for row in states) == [100, 110]
    assert all(re.fullmatch(r"(\d\d) min \(\1 readings\)", row[4]) for row in states)
    assert [row[1:4] for row in states] == [["50%", "8.3 h", "10"]] * 2
    alerts = [row[:2] for row in page.rows if row[0].endswith("UTC")]
    assert alerts == [["2024-03-01 10:00:00 UTC", "0.9990"]]
    assert len(page.plots) == 1
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert os.listdir(tmp_path) == ["report.html"]


@pytest.mark.parametrize("step", [0, 1, 10**3, 10**6, 10**9, -(10**11), 10**15])
def test_any_pace_of_readings_with_some_times_unknown(report, step):
    times = np.datetime64("2024-03-01", "ns") + np.arange(200) * np.timedelta64(step, "ns")
    times[[0, 77]] = np.datetime64("NaT", "ns")
    page = report({"flow": two_levels(200)}, times=times)
    assert ("time" if abs(step) >= 10**6 else "reading") in page.plots[0]


def test_counts(report):
    counts = np.random.default_rng(0).poisson(2 + 28 * regimes(1000)).astype(float)
    page = report({"calls": counts}, emissions="poisson")
    assert sorted(round(float(row[-1].split()[0])) for row in page.rows if "±" in row[-1]) == [
        2,
        30,
    ]
    assert "reading" in page.plots[0]


def test_symbols_stay_text_and_rare_ones_share_a_lane(report):
    symbols = np.array(["$a_$", "<開>\x1b"], object)[regimes(1000)]
    symbols[:20], symbols[30] = [f"rare {i}" for i in range(20)], None
    page = report({"door": symbols})
    assert {"$a_$", "<開>\\x1b", "(others)"} <= set(page.plots[0])
    assert "<開>\\x1b" in page.text


def test_many_features_with_gaps(report):
    rng = np.random.default_rng(1)
    columns = {name: two_levels() + rng.normal(size=1000) for name in "abcdefgh"}
    columns["b"][::4], columns["c"][:] = np.nan, 7.0
    page = report(columns)
    assert len(page.plots) == 8
    assert "b 25% missing" in page.text
    assert "2 more plots" in page.text
    assert [row[0] for row in page.rows if "±" in row[-1]] == list("abcdefgh")


def test_a_glitch_does_not_flatten_the_plot(report):
    values = two_levels()
    values[700] = 1e9
    page = report({"flow": values})
    assert "triangles are off the scale, at 1,000,000,000" in page.text
    assert {"100", "110"} <= set(page.plots[0])


@pytest.mark.parametrize(
    "values", [[5.0], [0.0, 0.0], [1.0, np.nan, 2.0], [np.nan], [-1e308, 1e308]]
)
def test_a_key_with_no_fit(report, values):
    page = report({"flow": np.array(values)}, times=minutes(len(values)))
    assert "Too few readings for a model" in page.text
    assert page.plots or "flow has no values to show" in page.text


def test_a_fleet_lists_the_most_unusual_first(report, monkeypatch):
    monkeypatch.setattr(report_page, "DETAILED_KEYS", 2)
    monkeypatch.setattr(report_page, "LISTED_KEYS", 4)
    index, scores = np.repeat(np.arange(5), [200, 200, 200, 200, 3]), np.full(803, 0.1)
    scores[[350, 550, 750]] = 0.5, 0.9999, 0.992
    keys = ["calm", None, "worst", "a\nb", "new"]
    page = report({"x": two_levels(803)}, keys=keys, key_index=index, scores=scores)
    assert [row[0] for row in page.rows[1:5]] == ["worst", "a\\nb", "(no key)", "calm"]
    assert "5 keys · 803 readings · 2 alerts, on 2 keys" in page.text
    assert "first 4 of 5 keys" in page.text
    assert len(page.plots) == 2


def test_a_resumed_run_shows_a_model_that_got_no_reading(tmp_path):
    model = HMM(2)
    model.learn_many(two_levels())
    model.resolve()
    sink = ReportSink(tmp_path / "report.html", "-")
    sink.finish({"pump": (model, None), "fan": (HMM(2), None)})
    page = Page(sink.path.read_text(encoding="utf-8"))
    assert "1,000 readings, 0 of them in this run · 2 states" in page.text
    assert not page.plots


def test_states_from_the_warm_up_get_the_final_numbers():
    rows = Rows.empty(4)
    rows.number[:], rows.state[:] = [0, 1, 50_000, 50_001], [1, 0, 1, 2]
    rows.values[:, 0] = [0, 10, 0, 10]
    transitions = [[0.9, 0.1, 0], [0.1, 0.9, 0], [0.5, 0.5, 0]]
    parameters = Parameters(transitions, Gaussian(means=[0, 10, 20], covariances=[1, 1, 1]))
    trace = Trace(tuple(parameters.features), rows, 60_000, 0, 0.0, 0, False, rows[:0])
    # The third keeps the state that it was given; the fourth's has become a spare.
    assert final_states(trace, ModelView(parameters, parameters.stationary)).tolist() == [
        0,
        1,
        1,
        1,
    ]


def test_the_columns_left_out_are_named_with_the_reason(command, tmp_path):
    rows = (f"{value:.3f},{value / 2:.3f},<b>note {n}\n" for n, value in enumerate(two_levels()))
    (tmp_path / "in.csv").write_text("flow,half,<i>remark\n" + "".join(rows))
    command("run", tmp_path / "in.csv", "--exclude=half", "--report", tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert re.findall(r"Left out: (\S+) \(\S", page.text) in (
        ["half", "<i>remark"],
        ["<i>remark", "half"],
    )


def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path):
    with pytest.raises(RunError, match=r"cannot write the report .*No such file or directory"):
        ReportSink(tmp_path / "absent" / "report.html", "-")
    with pytest.raises(RunError, match="it is a folder"):
        ReportSink(tmp_path, "-")


def test_a_failed_run_leaves_the_old_page(tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    ReportSink(path, "-").close()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_command_on_a_fridge(public_data, tmp_path):
    source, path = public_data / "appliances" / "fridge.csv", tmp_path / "fridge.html"
    command = [sys.executable, "-c", "from streamhmm.connectors.cli import main; main()", "run"]
    options = ["--columns", "2", "--states", "2", "--report", path]
    subprocess.run([*command, source, *options], capture_output=True, timeout=600, check=True)
    page = Page(path.read_text(encoding="utf-8"))
    assert "55,013 readings" in page.text
    off, on = sorted(float(row[-1].split()[0]) for row in page.rows if "±" in row[-1])
    assert off < 5 < 50 < on < 70
    assert path.stat().st_size < 500_000


@pytest.mark.slow
def test_in_a_browser_names_stay_text_and_plots_appear(report, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    report({HOSTILE: two_levels()}, keys=["key " + HOSTILE, "b"], key_index=np.arange(1000) // 500)
    command = [
        chromium,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--screenshot={tmp_path / 'page.png'}",
        "--window-size=1200,1600",
        "--dump-dom",
        (tmp_path / "report.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    page = Page(shown.stdout)
    assert "<title>plant.csv · streamhmm report</title>" in shown.stdout
    assert not page.tags & {"b", "script"}
    assert "key " + HOSTILE in [row[0] for row in page.rows]
    assert ["State", "Share of time", "Stays", "Typical stay", HOSTILE] in page.rows
    # The bars and swatches are small: this much of the first state's blue comes only from plots.
    pixels = image.imread(tmp_path / "page.png")[..., :3]
    assert (np.abs(pixels - np.array([0, 0x72, 0xB2]) / 255).max(axis=2) < 0.1).sum() > 5000
