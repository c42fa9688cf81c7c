"""`track_dataframe` in an application of the user's own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from streamhmm.connectors import Daemon, Settings, track_dataframe
from tests.connectors.kafka.support import (
    PATIENCE,
    Output,
    assert_same_records,
    pumps,
    send,
    wait_until,
)


@pytest.fixture
def application(broker, tmp_path, monkeypatch):
    from quixstreams import Application

    monkeypatch.setattr("signal.signal", lambda *_: None)
    return lambda group, folder="state": Application(
        broker.address(),
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=0.5,
        state_dir=tmp_path / folder,
        loglevel=None,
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
        records += app.run(count=count, timeout=PATIENCE)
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


def test_an_option_of_the_command_alone_is_refused(topic, application):
    app = application(topic)
    with pytest.raises(TypeError, match="takes no 'checkpoint'"):
        track_dataframe(app.dataframe(app.topic(topic)), checkpoint="state.db")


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
