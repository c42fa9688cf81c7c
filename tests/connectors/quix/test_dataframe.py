"""`track_dataframe` in an application of the user's own."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import orjson
import pytest

from streamhmm.connectors import Daemon, Settings, track_dataframe
from tests.connectors.kafka.support import (
    PATIENCE,
    Output,
    assert_same_records,
    committed_offsets,
    pumps,
    send,
    wait_until,
)


@pytest.fixture
def application(broker, tmp_path, monkeypatch):
    from quixstreams import Application

    monkeypatch.setattr("signal.signal", lambda *_: None)
    return lambda group, folder="state", **options: Application(
        broker.address(),
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=tmp_path / folder,
        loglevel=None,
        **{"commit_interval": 0.5} | options,
    )


def test_records_equal_the_daemons_across_a_move_to_an_empty_folder(
    broker, new_topic, application, caplog
):
    topic = new_topic(partitions=2)
    send(broker, topic, [(b"pump-0", None), (None, b"5"), *pumps(sensors=3, readings=400)])
    expected, records = [], []
    Daemon(Settings(broker.url(topic), states=3, follow=False), expected.append).run()
    caplog.clear()
    for folder, count in (("first", 700), ("second", 501)):
        app = application(topic, folder)
        track_dataframe(app.dataframe(app.topic(topic)), states=3)
        records += (found := app.run(count=count, timeout=PATIENCE))
        assert len(found) == count
    assert_same_records(records, expected)
    assert "tombstone" in caplog.text


def test_messages_read_again_after_an_abort_are_learned_once(broker, topic, application):
    from quixstreams.sinks.base import BatchingSink, SinkBackpressureError

    class RefusesOnce(BatchingSink):
        refused = False

        def write(self, batch):
            if not self.refused:
                self.refused = True
                raise SinkBackpressureError(retry_after=0)
            records.extend(item.value for item in batch)
            if len(records) >= len(expected):
                app.stop()

    send(broker, topic, pumps(sensors=2, readings=300))
    expected, records = [], []
    Daemon(Settings(broker.url(topic), states=3, follow=False), expected.append).run()
    app = application(topic)
    track_dataframe(app.dataframe(app.topic(topic)), states=3).sink(RefusesOnce())
    app.run(timeout=PATIENCE, collect=False)
    assert_same_records(records, expected)


@pytest.mark.parametrize("hold", [1, 1000])
def test_each_record_goes_on_in_order_as_its_own_message(broker, new_topic, application, hold):
    from quixstreams import message_context

    def noting(seen):
        def note(value, key, timestamp, headers):
            seen.append((key, timestamp, message_context().partition, message_context().offset))

        return note

    # The decoder waits before it takes the first of these, as the label might be a key.
    topic, before, after = new_topic(partitions=2), [], []
    values = ({"label": "ab"[n % 2], "flow": n % 7 + 0.5} for n in range(300))
    send(broker, topic, [(b"k%d" % (n // 2 % 8), orjson.dumps(v)) for n, v in enumerate(values)])
    app = application(topic)
    readings = app.dataframe(app.topic(topic, key_deserializer="str"))
    twice = readings.apply(lambda value: [value, value | {"flow": 9.25}], expand=True)
    twice.update(noting(before), metadata=True)
    track_dataframe(twice, hold=hold).update(noting(after), metadata=True)
    records = app.run(count=600, timeout=PATIENCE)
    for record, (key, _, partition, _) in zip(records, after, strict=True):
        assert (record["key"].split(",")[0], record["partition"]) == (key, partition)
    assert sorted(one[:3] for one in after) == sorted(one[:3] for one in before)
    assert after[-100:] == before[-100:]


def test_steps_in_a_row_hand_on_everything_without_waiting_for_a_commit(broker, topic, application):
    send(broker, topic, pumps(sensors=2, readings=150))
    app, records, running = application(topic, commit_interval=3600), [], []
    first = track_dataframe(app.dataframe(app.topic(topic)), states=3)
    second = track_dataframe(first, name="scores", columns=["anomaly_score"])
    second.update(records.append)
    second.update(
        lambda _: len(records) == 300 and (running.append(app._run_tracker.running), app.stop())
    )
    app.run(timeout=PATIENCE, collect=False)
    assert [record["offset"] for record in records] == list(range(300))
    assert running == [True]


def test_little_is_held_before_a_slow_step(broker, topic, application):
    def slowly(record):
        time.sleep(0.05)
        ahead.append(len(read) - record["offset"])
        if len(ahead) == 60:
            app.stop()

    send(broker, topic, pumps(sensors=1, readings=500))
    app, read, ahead = application(topic, commit_interval=3600), [], []
    track_dataframe(app.dataframe(app.topic(topic)).update(read.append)).update(slowly)
    app.run(timeout=PATIENCE, collect=False)
    assert max(ahead) <= 11
    assert committed_offsets(broker, topic) == {0: len(ahead)}


def test_a_branch_that_joins_the_records_does_not_get_ahead(broker, topic, application):
    send(broker, topic, pumps(sensors=2, readings=100))
    app = application(topic)
    readings = app.dataframe(app.topic(topic))
    track_dataframe(readings).concat(readings.apply(dict))
    offsets = [one["_offset"] for one in app.run(count=400, timeout=PATIENCE, metadata=True)]
    assert offsets == sorted(offsets)


def test_a_later_step_finds_the_state_that_an_earlier_one_set(broker, topic, application):
    send(broker, topic, pumps(sensors=2, readings=100))
    app = application(topic)
    readings = app.dataframe(app.topic(topic))
    readings.update(lambda value, state: state.set("flow", value["flow"]), stateful=True)
    track_dataframe(readings).update(
        lambda record, state: record.update(carried=state.get("flow")), stateful=True
    )
    records = app.run(count=200, timeout=PATIENCE)
    assert len(records) == 200
    assert all(record["carried"] == record["reading"]["flow"] for record in records)


def test_a_fault_further_on_is_the_applications_to_judge(broker, topic, application):
    def judge(error, row, _logger):
        faults.append(row.offset)
        return row.offset == 100

    send(broker, topic, pumps(sensors=2, readings=150))
    faults, app = [], application(topic, on_processing_error=judge, commit_interval=3600)
    records = track_dataframe(app.dataframe(app.topic(topic)))
    records.update(lambda record: 1 / (record["offset"] not in (100, 200)))
    with pytest.raises(ZeroDivisionError):
        app.run(timeout=PATIENCE)
    assert faults == [100, 200]
    assert not committed_offsets(broker, topic)


APPLICATION = """
import sys
from quixstreams import Application
from streamhmm.connectors import track_dataframe

address, topic, output, folder = sys.argv[1:]
app = Application(
    address, consumer_group=topic, auto_offset_reset="earliest", state_dir=folder, loglevel=None,
    processing_guarantee="exactly-once", commit_interval=0.2,
    consumer_extra_config={"session.timeout.ms": 3000, "heartbeat.interval.ms": 300},
    producer_extra_config={"transaction.timeout.ms": 20000},
)
track_dataframe(app.dataframe(app.topic(topic)), states=3).to_topic(app.topic(output))
app.run()
"""


def test_each_record_is_written_once_across_a_kill_and_a_rebalance(broker, new_topic, tmp_path):
    def join(folder):
        arguments = broker.address(), topic, output, tmp_path / folder
        process = stack.enter_context(
            subprocess.Popen([sys.executable, "-c", APPLICATION, *arguments])
        )
        stack.callback(process.kill)
        return process

    def shared():
        send(broker, topic, [messages.pop(0) for _ in range(min(len(messages), 300))])
        with broker.admin() as admin:
            group = admin.describe_groups([topic])[topic]
        return group["group_state"] == "Stable" and len(group["members"]) == 2

    topic, output, messages = new_topic(partitions=4), new_topic(), pumps(8, 5000)
    send(broker, topic, messages[:20_000])
    del messages[:20_000]
    with ExitStack() as stack, Output(broker, output) as written:
        first = join("first")
        wait_until(lambda: written.count() >= 2000, 0)
        first.kill()
        join("second")
        wait_until(lambda: written.count() >= 20_000)
        join("third")
        wait_until(shared, 0.2)
        send(broker, topic, messages)
        wait_until(lambda: written.count() >= 40_000)
        expected = []
        Daemon(Settings(broker.url(topic), states=3, follow=False), expected.append).run()
        assert_same_records(written.records(), expected)


def test_an_option_of_the_command_alone_is_refused(topic, application):
    app = application(topic)
    readings = app.dataframe(app.topic(topic))
    with pytest.raises(TypeError, match="takes no 'checkpoint'"):
        track_dataframe(readings, checkpoint="state.db")
    with pytest.raises(ValueError, match="hold must be a whole number"):
        track_dataframe(readings, hold=0)


def test_the_example_alerts_on_a_glitch(broker, new_topic, tmp_path):
    topic, alerts = new_topic(), new_topic()
    send(broker, topic, [*pumps(sensors=1, readings=2000), (b"pump-0", b'{"flow": 5000}')])
    command = [sys.executable, "-m", "examples.quix_pipeline", broker.address(), topic, alerts]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    with (
        subprocess.Popen(command, cwd=tmp_path, env=environment) as example,
        Output(broker, alerts) as written,
    ):
        try:
            wait_until(
                lambda: (
                    example.poll() is not None
                    or 2000 in [record["offset"] for record in written.records()]
                )
            )
        finally:
            example.terminate()
    assert example.returncode == 0
    assert len(written.messages) < 100
