import base64
import json
import threading
from contextlib import closing

import pytest

from streamhmm.connectors import Settings, UsageError
from streamhmm.connectors.core.findings import Event, Findings
from streamhmm.connectors.sinks.delivery import courier
from streamhmm.connectors.sinks.delivery.webhook import Webhook
from tests.connectors.running import append, read_records, table, wait_for
from tests.connectors.sinks.test_prometheus import free_port


def silent(*keys):
    return Findings(
        [], [Event(str(key), 0, "silent", "It is silent.", {"seconds": 9}) for key in keys]
    )


def received(receiver):
    return [event["key"] for body in receiver.bodies for event in body["events"]]


@pytest.fixture
def said():
    said = []
    yield said
    assert "SECRET" not in str(said)


@pytest.fixture
def webhook(receiver, said):
    return lambda mark=None, url=receiver.url: closing(
        Webhook(url, mark, lambda _, sentence: said.append(sentence), True, bool)
    )


def test_events_but_changes_arrive_with_the_login_and_harmless_text(webhook, receiver, said):
    with webhook() as hook:
        hook.tell(Findings([], [Event("a", 0, "change", "", {}), *silent("<!channel>@all").events]))
    ((path, headers),), (body,) = receiver.requests, receiver.bodies
    assert path == "/SECRET?token=SECRET"
    assert base64.b64decode(headers["Authorization"].removeprefix("Basic ")) == b"me:SECRET!"
    assert body["text"] == "&lt;!channel&gt;@\u200ball: It is silent."
    assert body["events"][0].pop("id")
    row = {"key": "<!channel>@all", "time": "1970-01-01T00:00:00", "kind": "silent", "seconds": 9}
    assert body["events"] == [row | {"message": "It is silent."}]
    assert not said


def test_a_storm_is_grouped(webhook, receiver, monkeypatch):
    monkeypatch.setattr(courier, "_GATHER_SECONDS", 600)
    monkeypatch.setattr(courier, "_GAP_SECONDS", 600)
    with webhook() as hook:
        for key in range(2500):
            hook.tell(silent(key))
    assert received(receiver) == list(map(str, range(2500)))
    assert [len(body["events"]) for body in receiver.bodies] == [1000, 1000, 500]
    assert receiver.bodies[2]["text"].startswith("500 events: 500 silent\n2000: It is silent.")


@pytest.mark.parametrize("status", [503, 429, 404, 302])
def test_a_failure_is_said_once_and_retried(webhook, receiver, said, status):
    answers = iter([status] * 3)
    receiver.answer = lambda body: next(answers, 200)
    with webhook() as hook:
        hook.tell(silent("a", "b"))
        wait_for(lambda: len(said) == 2)
    assert received(receiver) == ["a", "b"]
    assert {path for path, _ in receiver.requests} == {"/SECRET?token=SECRET"}
    assert f"it answers {status}" in said[0]


def test_a_group_that_is_too_large_is_halved_and_a_refused_one_given_up(webhook, receiver, said):
    receiver.answer = lambda body: 413 if len(body["events"]) > 2 else 200
    with webhook() as hook:
        hook.tell(silent(*"abcdefg"))
        wait_for(lambda: not hook.undelivered)
        receiver.answer = lambda body: 400
        hook.tell(silent("h"))
        wait_for(lambda: said)
    assert received(receiver) == list("abcdefg")
    assert said == ["the webhook refuses 1 event for good: it answers 400"]


def test_a_receiver_that_hangs_holds_nothing_up_and_the_next_run_delivers(
    webhook, receiver, said, monkeypatch
):
    release = threading.Event()
    receiver.answer = lambda body: release.wait(300) and 500
    with monkeypatch.context() as patch:
        patch.setattr(courier, "_PATIENCE_SECONDS", 0)
        with webhook() as hook:
            hook.tell(silent("a"))
            wait_for(lambda: receiver.requests)
            hook.tell(silent("line\nbreak\u2028"))
            mark = json.loads(json.dumps(hook.flush()))
    release.set()
    assert said[-1] == "2 events did not reach the webhook; the next run will send them"
    assert "SECRET" not in str(mark)
    receiver.answer = lambda body: 200
    with webhook(mark) as hook:
        wait_for(lambda: hook.unsaved)
        assert hook.flush() == {"waiting": ""}
    assert received(receiver) == ["a", "line\nbreak\u2028"]


def test_what_waits_for_a_dead_receiver_is_bounded(webhook, said, monkeypatch):
    monkeypatch.setattr(courier, "MOST_WAITING", 3)
    with webhook(url=f"http://127.0.0.1:{free_port()}/SECRET") as hook:
        hook.tell(silent(*"abcde"))
        assert (hook.undelivered, hook.dropped) == (3, 2)
        wait_for(lambda: said)
        monkeypatch.setattr(courier, "_GIVE_UP_SECONDS", -5)
        wait_for(lambda: not hook.undelivered)
    assert "connection refused" in said[0]
    assert "will never get 5 events" in said[1]


@pytest.mark.parametrize(
    "url", ["SECRET", "file:///SECRET", "http:///SECRET", "http://a:SECRET/", "http://a/\nSECRET"]
)
def test_a_wrong_address_is_refused_and_not_quoted(url):
    with pytest.raises(UsageError, match="--webhook must be") as refusal:
        Settings("in.csv", webhook=url)
    assert "SECRET" not in str(refusal.value) + repr(Settings("in.csv", webhook="http://a/SECRET"))


def test_the_command_keeps_undelivered_events_for_its_next_run(
    command, receiver, tmp_path, monkeypatch, caplog
):
    caplog.set_level("DEBUG")
    lines = table(4000, keys="ab")
    source = append(
        tmp_path / "in.csv", lines[:3000] + [one for one in lines[3000:] if ",a," in one]
    )
    events = tmp_path / "events.jsonl"
    options = "--key=sensor", "--checkpoint", tmp_path / "state.db", "--events", events
    with monkeypatch.context() as patch:
        patch.setattr(courier, "_PATIENCE_SECONDS", 0)
        dead = command("run", source, *options, f"--webhook=http://127.0.0.1:{free_port()}/SECRET")
    assert (dead.status, "the next run will send" in dead.err) == (0, True)
    monkeypatch.setenv("STREAMHMM_WEBHOOK", receiver.url)
    later = [command("run", source, *options) for _ in range(2)]
    sent = [event for body in receiver.bodies for event in body["events"] if event.pop("id")]
    assert sent == [event for event in read_records(events) if event["kind"] != "change"]
    assert ("b", "silent") in [(event["key"], event["kind"]) for event in sent]
    assert "SECRET" not in f"{dead}{later}{caplog.text}{(tmp_path / 'state.db').read_bytes()}"
