import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import closing, suppress
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamhmm.connectors import RunError
from streamhmm.connectors.core.findings import Event, Findings
from streamhmm.connectors.core.status import Status
from streamhmm.connectors.sinks.prometheus import MAX_LABELLED_KEYS, Metrics, MetricsServer
from streamhmm.connectors.sinks.roster import Roster
from tests.connectors.running import append, count_lines, started, table, wait_for
from tests.connectors.sinks.results import KEYS, made_up


def tool(name):
    if not shutil.which(name):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return name


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
        return response.read().decode()


def samples(text):
    found = [one for family in text_string_to_metric_families(text) for one in family.samples]
    by_name = {(one.name, one.labels.get("key")): one.value for one in found}
    assert len(by_name) == len(found)
    return by_name


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def sink():
    status = Status("messages", 70, 100, readings=5, skipped=2, saved_at=time.monotonic())
    sink = Roster()
    with closing(MetricsServer("127.0.0.1", 0, Metrics(status, sink))) as server:
        sink.url = server.url
        yield sink


def test_each_key_shows_its_latest_verdict_and_no_alert_falls_between_scrapes(sink):
    sink.restore({"quiet": 2, "unjudged": -1})
    scores = np.array([0.995, 0.1, 0.2, 1.0])
    index, states = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 2])
    sink.write(made_up(4, keys=["a", "b"], key_index=index, states=states, anomaly_scores=scores))
    found = samples(fetch(sink.url))
    assert {key: value for (name, key), value in found.items() if name == "streamhmm_state"} == {
        "quiet": 2,
        "a": 1,
        "b": 2,
    }
    assert found["streamhmm_anomaly_score", "a"] == 0.2
    assert found["streamhmm_key_alerts_total", "a"] == 1
    assert found["streamhmm_alerts_total", None] == 2
    assert found["streamhmm_lag_messages", None] == 30
    assert found["streamhmm_bad_records_total", None] == 2
    assert found["streamhmm_checkpoint_age_seconds", None] >= 0


def test_labelled_keys_are_capped_distinct_and_short(sink):
    keys = [*KEYS, "line\\nbreak", *(f"{'x' * 300}{number}{'x' * 300}" for number in range(1100))]
    sink.write(made_up(len(keys), keys=keys, key_index=np.arange(len(keys))))
    labels = [key for name, key in samples(fetch(sink.url)) if name == "streamhmm_state"]
    assert len(labels) == MAX_LABELLED_KEYS
    assert {"", "=1+1", "<b>", 'a"b'} < set(labels)
    assert all(label.isprintable() and len(label) < 220 for label in labels)


def test_labels_follow_the_keys_that_matter_now(sink):
    def hear(keys, score=0.0):
        size = len(keys)
        scores = np.full(size, score)
        sink.write(made_up(size, keys=keys, key_index=np.arange(size), anomaly_scores=scores))

    def labelled(metric="streamhmm_state"):
        return {key for name, key in samples(fetch(sink.url)) if name == metric}

    keys = [str(number) for number in range(3000)]
    hear(keys)
    hear(keys[::-1])
    assert labelled() == set(keys[:1000])
    hear(["2500"], score=0.999)
    sink.tell(Findings([], [Event("2600", None, "silent", "It is silent.", {})]))
    assert labelled() == {"2500", "2600", *keys[:998]}
    assert labelled("streamhmm_trouble") == {"2600"}
    sink.table["heard"] -= 7200
    hear(keys[1000:1998])
    assert labelled() == {"2500", "2600", *keys[1000:1998]}


@pytest.mark.slow
def test_promtool_is_content(sink):
    sink.write(made_up(20))
    sink.tell(Findings([], [Event(key, None, "silent", "It is silent.", {}) for key in KEYS]))
    check = [tool("promtool"), "check", "metrics"]
    done = subprocess.run(check, input=fetch(sink.url), text=True, capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(RunError, match="in use"):
        MetricsServer("127.0.0.1", taken.getsockname()[1], Metrics(Status(), Roster()))


@pytest.mark.slow
def test_prometheus_scrapes_the_daemon(tmp_path):
    server, ours, theirs = tool("prometheus"), free_port(), free_port()
    job = {"job_name": "streamhmm", "static_configs": [{"targets": [f"127.0.0.1:{ours}"]}]}
    config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    append(tmp_path / "prometheus.yml", [json.dumps(config)])
    append(tmp_path / "in.csv", [*table(600, keys="ab"), "2024-03-02T00:00:00,a,oops\n"])

    def scraped():
        query = urlencode({"query": '{__name__=~"streamhmm_.*"}'})
        time.sleep(0.2)
        with suppress(OSError):
            found = json.loads(fetch(f"http://127.0.0.1:{theirs}/api/v1/query?{query}"))
            return {
                (one["metric"]["__name__"], one["metric"].get("key")): float(one["value"][1])
                for one in found["data"]["result"]
            }

    options = ("--key=sensor", "--columns=flow", "--follow", "--checkpoint=state.db")
    listening = f"--web.listen-address=127.0.0.1:{theirs}"
    with (
        started(
            "run", "in.csv", *options, "--output=o.jsonl", f"--metrics-port={ours}", cwd=tmp_path
        ) as daemon,
        started(
            listening,
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            program=[server],
            cwd=tmp_path,
        ) as prometheus,
    ):
        wait_for(lambda: count_lines(tmp_path / "o.jsonl") == 600, daemon)
        wait_for(lambda: (scraped() or {}).get(("streamhmm_bad_records_total", None)), prometheus)
        found = scraped()
    assert found["streamhmm_readings_total", None] == 600
    assert found["streamhmm_keys", None] == 2
    assert found["streamhmm_lag_bytes", None] == 0
    assert found["streamhmm_resolves_total", None] > 0
    assert {("streamhmm_state", "b"), ("streamhmm_checkpoint_age_seconds", None)} < set(found)
