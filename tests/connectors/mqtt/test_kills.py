"""Exactly once, through kills of the run and a restart of the broker."""

from examples.broker.mosquitto import Mosquitto
from streamhmm.connectors.daemon.checkpoint import CheckpointReader
from tests.connectors.running import count_lines, read_records, started, two_states, wait_for

MESSAGES, KEYS, KILLS = 50_000, 5, 5


def saved_rows(path):
    reader = CheckpointReader(str(path))
    try:
        return reader.state().rows
    finally:
        reader.close()


def test_each_message_is_learned_once(mqtt_tools, command, tmp_path):
    out, checkpoint = tmp_path / "out.jsonl", tmp_path / "state.db"
    values = two_states(MESSAGES).tolist()
    sent = [(f"plugs/{n % KEYS}", value) for n, value in enumerate(values)]
    share = MESSAGES // (KILLS + 1)

    def publish(start, end):
        broker.publish((topic, b"%r" % value) for topic, value in sent[start:end])

    with Mosquitto() as broker:
        run = ["run", broker.url("plugs/+"), "--states", 2, "--checkpoint", checkpoint]
        run += ["--output", out]
        command(*run, "--no-follow")  # From here on the broker keeps the messages.
        for kill in range(KILLS):
            start, middle, end = kill * share, kill * share + share // 2, (kill + 1) * share
            publish(start, middle)
            with started(*run) as process:
                # Each kill comes with some of its messages saved, and some only learned.
                wait_for(lambda start=start: saved_rows(checkpoint) > start, process)
                if kill == 2:
                    broker.stop()
                    broker.start()
                publish(middle, end)
                wait_for(lambda middle=middle: count_lines(out) > middle, process)
        publish(KILLS * share, MESSAGES)
        summary = command(*run, "--no-follow", "--json").summary
    assert [(one["key"], one["reading"]["value"]) for one in read_records(out)] == sent
    assert [model["n_observations"] for model in summary["models"]] == [MESSAGES // KEYS] * KEYS
