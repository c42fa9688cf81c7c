import json
import logging
import re
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamhmm import HMM
from streamhmm.connectors import Daemon, Settings
from streamhmm.connectors.core.findings import Event, Findings, Stay
from streamhmm.connectors.sinks.live import recent
from tests.connectors.running import (
    append,
    finish,
    named_model,
    started,
    table,
    two_states,
    wait_for,
)
from tests.connectors.sinks.results import KEYS, made_up


def ask(url, path, method="GET", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


def api(url, path, **query):
    status, body = ask(url, f"/api/{path}?{urlencode(query)}")
    assert status == 200, body
    return json.loads(body)


def hear(live, keys, each=1):
    size = len(keys) * each
    live.write(made_up(size, keys=keys, key_index=np.arange(size) % len(keys), times=None))


def tell(live, *happenings):
    live.tell(Findings([], [Event(key, None, kind, "So it is.", {}) for key, kind in happenings]))


def test_the_fleet_is_in_order_of_trouble_and_then_of_name(live):
    def order(**query):
        return [key["key"] for key in api(live.url, "fleet", **query)["keys"]]

    keys = ["p10", "p9", "fan", "P1", "p2"]
    hear(live, keys)
    assert order() == ["fan", "P1", "p2", "p9", "p10"]
    tell(live, ("p2", "anomaly"), ("p10", "silent"), ("p9", "anomaly"), ("P1", "overstay"))
    assert order() == ["p10", "P1", "p9", "p2", "fan"]
    assert order(q="p1") == ["p10", "P1"]
    assert order(kind="anomaly") == ["p9", "p2"]
    assert order(offset=1, limit=2) == ["P1", "p9"]
    hear(live, keys, each=400)
    assert api(live.url, "fleet")["run"]["troubles"] == {"silent": 1, "overstay": 1}
    tell(live, ("p10", "resumed"), ("P1", "change"))
    fleet = api(live.url, "fleet")
    assert (fleet["run"]["in_trouble"], fleet["run"]["events"]) == (0, 5)
    assert [event["kind"] for event in fleet["events"]][:2] == ["resumed", "overstay"]
    assert fleet["run"]["source"] == "mqtt://broker/plant"


def test_each_key_keeps_its_latest_readings_as_keys_and_features_join(live, monkeypatch):
    monkeypatch.setattr(recent, "_BYTES", 100_000)
    rng, heard = np.random.default_rng(0), {}
    for step, size in enumerate([3000, 1, 7, 500, 40, 2000, 3, 90]):
        keys = [f"k{number}" for number in range(1 + 3 * step)]
        names = ("b",) if step < 4 else ("a", "b")
        columns = {name: rng.normal(size=size) for name in names}
        index = rng.integers(len(keys), size=size)
        live.write(made_up(size, keys=keys, key_index=index, columns=columns, layouts=[names]))
        for row, number in enumerate(index):
            heard.setdefault(keys[number], []).append({name: columns[name][row] for name in names})
    for key, readings in heard.items():
        features = api(live.url, "key", key=key)["recent"]["features"]
        assert {feature["name"] for feature in features} == set(readings[-1])
        for feature in features:
            assert feature["values"] == [one.get(feature["name"]) for one in readings[-128:]]


def test_every_key_can_be_reached_by_its_label(live):
    keys = [*KEYS, "x" * 100_000, "a&b=c#d+e%20"]
    words = np.array(["<on>\x1b"] * len(keys), object)
    index, layouts = np.arange(len(keys)), [("door",)]
    live.write(
        made_up(len(keys), keys=keys, key_index=index, columns={"door": words}, layouts=layouts)
    )
    live.tell(Findings([Stay(key, 0, None, None, n, None, {}) for n, key in enumerate(keys)], []))
    found = [api(live.url, "key", key=key["key"]) for key in api(live.url, "fleet")["keys"]]
    assert sorted(key["stays"][0]["readings"] for key in found) == list(range(len(keys)))
    assert all(key["name"].isprintable() for key in found)
    assert found[0]["recent"]["features"] == [{"name": "door", "values": ["<on>\\x1b"]}]


def test_a_young_keys_readings_have_the_present_numbers_of_its_states(live, models):
    values = two_states(500)
    models["pump"] = HMM()
    models["pump"].learn_many({"flow": values})
    only = {"keys": ["pump"], "key_index": np.zeros(500, int), "layouts": [("flow",)]}
    live.write(made_up(500, columns={"flow": values}, **only))
    key = api(live.url, "key", key="pump")
    assert key["recent"]["states"] == (values > 5).astype(int).tolist()
    assert [round(float(state["brief"])) for state in key["model"]["states"]] == [0, 10]
    assert key["model"]["choice"].startswith("Gaussian")


def test_a_model_that_is_being_changed_is_shown_but_not_diagnosed(live, models, monkeypatch):
    models["pump"] = HMM()
    models["pump"].learn_many({"flow": two_states(500)})
    hear(live, ["pump"])
    monkeypatch.delattr(HMM, "diagnostics")
    with models.lock:
        assert len(api(live.url, "key", key="pump")["model"]["states"]) == 2


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:9", "LOCALHOST", "127.0.0.1", "[::1]:80")),
        *((host, 403) for host in ("", "evil.example", "localhost.evil.example", "a@localhost")),
        *((host, 403) for host in ("127.0.0.1.evil.example", "192.0.2.1", "[")),
    ],
)
def test_only_its_own_names_are_answered(live, host, status):
    paths = ("/", "/api/fleet", "/metrics", "/healthz")
    assert {ask(live.url, path, Host=host)[0] for path in paths} == {status}


def test_it_is_read_only_and_names_a_wrong_request(live):
    assert {ask(live.url, "/api/fleet", method)[0] for method in ("POST", "PUT", "DELETE")} == {405}
    assert ask(live.url, "/", "HEAD") == (200, "")
    for path in ("/../sink.py", "/static/live.js", "/api/key?key=absent"):
        assert ask(live.url, path)[0] == 404
    for query in ("limit=x", "offset=-1", "limit=1001"):
        assert ask(live.url, f"/api/fleet?{query}")[0] == 400


def test_a_port_in_use_is_named(command, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        source, port = append(tmp_path / "in.csv", table(10)), taken.getsockname()[1]
        assert "in use" in command("run", source, "--serve", port).error(1)


@contextmanager
def serving(settings, caplog):
    caplog.set_level(logging.INFO, "streamhmm")
    caplog.clear()
    daemon = Daemon(settings)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(daemon.run)
        try:
            yield wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", caplog.text))[0]
        finally:
            daemon.stop()
        run.result()


def test_a_daemon_serves_what_it_learns_and_resumes_with_its_states(tmp_path, caplog):
    source, checkpoint = append(tmp_path / "in.csv", table(1200, keys="ab")), tmp_path / "state.db"
    settings = Settings(source, key="sensor", follow=True, checkpoint=checkpoint, serve=0)
    for readings in (1200, 0):
        with serving(settings, caplog) as url:
            wait_for(lambda: api(url, "fleet")["run"]["readings"] == readings)  # noqa: B023
            key = api(url, "key", key="b")
            assert (key["readings"], len(key["model"]["states"])) == (readings / 2, 2)
            assert bool(key["stays"]) == bool(readings)
            assert f'streamhmm_state{{key="b"}} {key["state"]}' in ask(url, "/metrics")[1]
            assert ask(url, "/healthz") == (200, "ok\n")


def test_names_reach_the_page_and_the_metrics_and_last_through_a_restart(tmp_path, caplog):
    name, model = '<b a="\\">', HMM.load(named_model(tmp_path / "model"))
    model.name_states({1: name})
    model.save(tmp_path / "model")
    source = append(tmp_path / "in.csv", [*table(400, keys="ab"), "2024-03-01T00:06:40,b,10\n"])
    files = {"checkpoint": tmp_path / "db", "model": tmp_path / "model"}
    settings = Settings(source, key="sensor", follow=True, serve=0, **files)
    for readings in (401, 0):
        with serving(settings, caplog) as url:
            wait_for(lambda: api(url, "fleet")["run"]["readings"] == readings)  # noqa: B023
            key = api(url, "key", key="b")
            assert key["state_names"] == {"0": "idle", "1": name}
            assert readings == 0 or {one["state_name"] for one in key["stays"]} == {"idle", name}
            families = text_string_to_metric_families(ask(url, "/metrics")[1])
            named = next(one for one in families if one.name == "streamhmm_state_name")
            assert {"key": "b", "name": name} in [sample.labels for sample in named.samples]


@pytest.mark.slow
def test_lasting_faults_stay_on_the_page_through_a_restart_until_they_end(tmp_path, caplog):
    lines = table(6000, keys="abc")
    # Near the end, a freezes and b stops.
    late = [line for line in lines[4501:5401] if ",b," not in line]
    late = [re.sub(",a,.*", ",a,10.25", line) for line in late]
    source = append(tmp_path / "in.csv", lines[:4501] + late)
    settings = Settings(source, key="sensor", follow=True, checkpoint=tmp_path / "db", serve=0)

    def faults(url):
        keys = api(url, "fleet")["keys"]
        found = {(key["key"], one["kind"]) for key in keys for one in key["troubles"]}
        return found & {("a", "frozen"), ("b", "silent")}

    with serving(settings, caplog) as url:
        wait_for(lambda: len(faults(url)) == 2)
    with serving(settings, caplog) as url:
        wait_for(lambda: len(faults(url)) == 2)
        append(source, lines[5401:])
        wait_for(lambda: not faults(url))


@pytest.mark.slow
def test_the_demo_opens_with_each_kind_of_fault():
    program = [sys.executable, "-m", "examples.live_demo"]
    with started("--port=0", program=program) as demo:
        url = next(found[0] for line in demo.stderr if (found := re.search(r"http\S+", line)))
        kinds = {"silent", "frozen", "overstay", "rhythm", "anomaly"}
        wait_for(lambda: kinds <= {one["kind"] for one in api(url, "fleet")["events"]}, demo)
        demo.terminate()
        assert finish(demo).status == 0
