import json
import subprocess
from contextlib import closing, suppress

import pytest

from streamhmm.connectors.core.findings import Event, Findings
from streamhmm.connectors.sinks.delivery.alertmanager import Alertmanager
from streamhmm.connectors.sinks.roster import label
from tests.connectors.running import append, started, wait_for
from tests.connectors.sinks.results import KEYS
from tests.connectors.sinks.test_prometheus import fetch, free_port, tool


def send(url, *happenings, mark=None):
    """As one run. Returns its last mark."""
    future = 4 * 10**18  # The stream's clock need not be Alertmanager's.
    events = [
        Event(key, future, kind, f"{key}.", {"n": [1], "m": None}) for key, kind in happenings
    ]
    with closing(Alertmanager(url, mark, lambda *_: None, True, bool)) as courier:
        courier.tell(Findings([], events))
        courier.finish()
        return json.loads(json.dumps(courier.flush()))


@pytest.mark.slow
def test_a_real_alertmanager_fires_notifies_and_resolves(tmp_path, receiver):
    config = {
        "route": {"receiver": "us", "group_by": ["alertname"], "group_wait": "0s"},
        "receivers": [{"name": "us", "webhook_configs": [{"url": receiver.url}]}],
    }
    append(tmp_path / "config.yml", [json.dumps(config)])
    url = f"http://127.0.0.1:{free_port()}"
    flags = ("--config.file=config.yml", "--storage.path=data", "--cluster.listen-address=")
    program = [tool("prometheus-alertmanager"), f"--web.listen-address={url[7:]}"]

    def ready():
        with suppress(OSError):
            return fetch(f"{url}/-/ready")

    def firing():
        alerts = json.loads(fetch(f"{url}/api/v2/alerts"))
        return {(one["labels"]["kind"], one["labels"].get("key", "")) for one in alerts}

    with started(*flags, program=program, cwd=tmp_path, stderr=subprocess.DEVNULL) as server:
        wait_for(ready, server)
        mark = send(url, ("a", "silent"), ("a", "change"), *((key, "anomaly") for key in KEYS))
        anomalies = {("anomaly", label(key)) for key in KEYS}
        assert firing() == {("silent", "a"), *anomalies}
        (alert,) = wait_for(
            lambda: [
                b for b in receiver.bodies if b["groupLabels"]["alertname"] == "StreamhmmSilent"
            ]
        )[0]["alerts"]
        assert alert["labels"]["severity"] == "critical"
        assert alert["annotations"] == {"summary": "a.", "time": "2096-10-02T07:06:40", "n": "[1]"}
        send(f"{url}/api/v2/alerts", ("a", "resumed"), mark=mark)
        assert firing() == {("resumed", "a"), *anomalies}


def test_a_lasting_fault_is_sent_again_until_it_ends(receiver):
    mark = send(receiver.url, ("a", "overstay"), ("b", "frozen"), ("c", "frozen"), ("a", "change"))
    assert [alert["labels"]["key"] for alert in receiver.bodies.pop()] == ["a", "b", "c"]
    with closing(
        Alertmanager(receiver.url, mark, pytest.fail, True, lambda event: event.key != "c")
    ):
        assert [alert["labels"]["key"] for alert in wait_for(lambda: receiver.bodies)[0]] == ["b"]
