"""What each kind of client does when the broker goes away and comes back.

A restart takes a while, so all the cases live through the same one. Each is a generator, whose
first `yield` waits for the broker to stop, and whose second for it to be back.
"""

import os
import re
from contextlib import ExitStack, closing
from importlib.util import find_spec

import pytest

from examples.broker import free_ports
from tests.connectors.kafka.support import (
    LOGIN,
    Command,
    Output,
    by_key,
    committed_offsets,
    following,
    numbers,
    pumps,
    read_lines,
    send,
    unique_topic,
)
from tests.connectors.quix.workers import Workers
from tests.connectors.running import append, count_lines
from tests.connectors.sinks.test_prometheus import fetch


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
    assert "cut back" not in run.stderr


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


def brokers_up(run):
    url = re.search(r"metrics are at (\S+)\n", run.stderr)
    return dict(re.findall(r'broker_up{role="(\w+)"} (\d)', fetch(url[1]))) if url else {}


def output_waits_even_before_its_first_record(broker, start, folder):
    source, topic = append(folder / "live.jsonl", ""), unique_topic(broker)
    run = start(source, "--follow", "--output", broker.url(topic), "--metrics-port=0")
    run.until(lambda: brokers_up(run) == {"output": "1"})
    yield
    append(source, '{"flow": 2}\n' * 5)
    run.until(lambda: "lost Kafka" in run.stderr and brokers_up(run) == {"output": "0"})
    yield
    with Output(broker, topic) as written:
        run.until(lambda: written.count() == 5)
    run.stop()


class Losing:
    """A topic whose partitions each hold 40 messages, and lose the last 20 in the outage."""

    #: How many replace them: more, as many, fewer and none.
    REPLACEMENTS = (40, 20, 10, 0)

    def __init__(self, broker):
        self._broker, self._topic = broker, unique_topic(broker, 4)
        self.url, self._sent = broker.url(self._topic), {}
        self._send([range(20)] * 4)
        folders = [broker.log_folder(self._topic, number) for number in range(4)]
        self._sizes = {log: log.stat().st_size for one in folders for log in one.glob("*.log")}
        self._send([range(20, 40)] * 4)

    def lose(self):
        for log, size in self._sizes.items():
            os.truncate(log, size)
            log.with_suffix(".index").unlink()

    def refill(self):
        self._send([range(100, 100 + count) for count in self.REPLACEMENTS])

    def assert_all_read(self, output, stderr):
        records = by_key(read_lines(output))
        assert {k: [one["reading"]["value"] for one in records[k]] for k in records} == self._sent
        assert stderr.count("warning: partition") == stderr.count("from offset 40 to 20") == 4

    def _send(self, values):
        for number, own in enumerate(values):
            send(self._broker, self._topic, numbers(own, b"k%d" % number), partition=number)
            self._sent.setdefault(f"k{number}", []).extend(own)


def messages_that_replace_lost_ones_are_read_by_the_next_run(broker, start, folder):
    topic, output = Losing(broker), folder / "out.jsonl"
    arguments = (topic.url, "--no-follow", "--checkpoint", folder / "state.db", "--output", output)
    start(*arguments).finish()
    yield
    topic.lose()
    yield
    topic.refill()
    topic.assert_all_read(output, start(*arguments).finish().stderr)
    assert "warning" not in start(*arguments).finish().stderr


def messages_that_replace_lost_ones_are_read_during_a_run(broker, start, folder):
    topic, output = Losing(broker), folder / "out.jsonl"
    run = start(topic.url, "--output", output, "--metrics-port=0")
    run.until(lambda: count_lines(output) == 160 and brokers_up(run) == {"source": "1"})
    yield
    topic.lose()
    run.until(lambda: brokers_up(run) == {"source": "0"})
    yield
    topic.refill()
    run.until(lambda: count_lines(output) >= 230 and brokers_up(run) == {"source": "1"})
    run.until(lambda: run.stderr.count("cut back") == 4)
    topic.assert_all_read(output, run.stop().stderr)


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
    output_waits_even_before_its_first_record,
    a_stop_while_output_waits_is_a_failure,  # which keeps the broker away for over ten seconds
    messages_that_replace_lost_ones_are_read_by_the_next_run,
    messages_that_replace_lost_ones_are_read_during_a_run,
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
