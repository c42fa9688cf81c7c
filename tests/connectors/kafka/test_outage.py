"""What each kind of client does when the broker goes away and comes back.

A restart takes a while, so all the cases live through the same one. Each is a generator, whose
first `yield` waits for the broker to stop, and whose second for it to be back.
"""

import os
from contextlib import ExitStack, closing
from importlib.util import find_spec

import pytest

from examples.broker import free_ports
from tests.connectors.kafka.support import (
    LOGIN,
    Command,
    Output,
    committed_offsets,
    following,
    numbers,
    pumps,
    send,
    unique_topic,
)
from tests.connectors.quix.workers import Workers
from tests.connectors.running import append


def a_run_from_topic_to_topic_loses_nothing(broker, start, folder):
    topic, output = unique_topic(broker, partitions=2), unique_topic(broker)
    messages = pumps(sensors=2, readings=10_000)
    send(broker, topic, messages[:15_000])
    run = start(broker.url(topic), "--output", broker.url(output), "--checkpoint", "state.db")
    with Output(broker, output) as written:
        run.until(written.count, 0)
    yield
    run.until(lambda: "lost Kafka" in run.stderr)
    yield
    send(broker, topic, messages[15_000:])
    with Output(broker, output) as written:
        run.until(lambda: written.count() >= len(messages))
        group = f"streamhmm-{topic}"
        run.until(lambda: sum(committed_offsets(broker, group).values()) == len(messages), 0.3)
        run.stop()
        places = {(record["partition"], record["offset"]) for record in written.records()}
    assert len(places) == len(messages)


def file_to_topic(broker, start, folder):
    source, topic = append(folder / "live.jsonl", '{"flow": 1}\n' * 5), unique_topic(broker)
    run = start(source, "--follow", "--output", broker.url(topic), "--checkpoint", "state.db")
    with Output(broker, topic) as written:
        run.until(lambda: written.count() == 5)
    return source, topic, run


def output_waits_for_the_broker(broker, start, folder):
    source, topic, run = file_to_topic(broker, start, folder)
    yield
    append(source, '{"flow": 2}\n' * 5)
    run.until(lambda: "lost Kafka" in run.stderr)
    yield
    with Output(broker, topic) as written:
        run.until(lambda: written.count() >= 10)
        run.stop()
        assert [record["reading"]["flow"] for record in written.records()] == [1] * 5 + [2] * 5


def a_stop_while_output_waits_is_a_failure(broker, start, folder):
    source, _, run = file_to_topic(broker, start, folder)
    yield
    append(source, '{"flow": 2}\n' * 5)
    run.until(lambda: "lost Kafka" in run.stderr)
    assert "did not reach" in run.stop(1).stderr


def a_broker_that_returns_at_another_address_is_found(broker, start, folder):
    topic, (later,) = unique_topic(broker), free_ports(1)
    config = append(folder / "client.properties", f"security.protocol=SASL_PLAINTEXT\n{LOGIN}")
    url = f"kafka://{broker.address('SASL_PLAINTEXT')},127.0.0.1:{later}/{topic}"
    with following(url, kafka_config=str(config)) as reading:
        send(broker, topic, numbers([1]))
        reading.until(lambda: reading.values == [1])
        yield
        reading.until(lambda: reading.warnings)
        broker.ports["SASL_PLAINTEXT"] = later
        yield
        send(broker, topic, numbers([2]))
        reading.until(lambda: len(reading.values) == 2)
    assert reading.values == [1, 2]
    assert "lost Kafka" in reading.warnings[0]
    assert "is back" in reading.notices[-1][1]


def a_quix_worker_goes_on(broker, start, folder):
    if find_spec("quixstreams") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the extra `quix` is not installed")
    messages = pumps(sensors=2, readings=500)
    with closing(Workers(broker, start, folder)) as workers:
        workers.send(messages[:500])
        worker = workers.join()
        worker.until(workers.has_written(500))
        yield
        worker.until(lambda: "warning:" in worker.stderr)
        yield
        workers.send(messages[500:])
        worker.until(workers.has_written(len(messages)))
        worker.stop()
        workers.assert_equal_to_one_process()


# The first is the last to be set up, so that the broker stops while it is at work.
CASES = [
    a_run_from_topic_to_topic_loses_nothing,
    output_waits_for_the_broker,
    a_stop_while_output_waits_is_a_failure,
    a_broker_that_returns_at_another_address_is_found,
    a_quix_worker_goes_on,
]


@pytest.fixture(scope="module")
def failures(broker, tmp_path_factory):
    """Takes every case through the outage, and gives what each of those that failed raised."""
    failures = {}
    with ExitStack() as cleanup:

        def start(*arguments):
            command = Command(tmp_path_factory.mktemp("run") / "command", arguments)
            cleanup.callback(command.kill)
            return command

        def advance(cases):
            for case in cases:
                try:
                    next(running[case], None)
                except (Exception, pytest.fail.Exception, pytest.skip.Exception) as failure:
                    failures[case] = failure

        running = {case: case(broker, start, tmp_path_factory.mktemp("case")) for case in CASES}
        advance(reversed(CASES))
        broker.stop()
        advance(CASES)
        broker.start()
        advance(CASES)
    return failures


@pytest.mark.parametrize("case", CASES)
def test_through_an_outage(failures, case):
    if case in failures:
        raise failures[case]
