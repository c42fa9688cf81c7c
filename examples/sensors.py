"""Simulated pumps that send their readings to a Kafka topic.

python -m examples.sensors kafka://localhost:9092/sensors --sensors 10 --rate 100
"""

import itertools
import time
from collections.abc import Iterable, Iterator

import click
import numpy as np
import orjson
from kafka import KafkaProducer

from streamhmm.connectors import RunError
from streamhmm.connectors.kafka.address import Address
from streamhmm.connectors.kafka.client_settings import ClientSettings
from streamhmm.connectors.kafka.topics import describe

#: A pump is idle, running or at full load.
FLOWS = (2.0, 40.0, 75.0)
NOISE = 1.5
STAY = 0.98


def simulate(
    sensors: int, regimes: int = len(FLOWS), seed: int = 0
) -> Iterator[tuple[bytes, bytes]]:
    """Keys and JSON values without end, the pumps taking turns."""
    generator = np.random.default_rng(seed)
    keys = [f"pump-{number}".encode() for number in range(sensors)]
    states = generator.integers(regimes, size=sensors)
    while True:
        moves = generator.integers(1, regimes, size=sensors) * (generator.random(sensors) > STAY)
        states = (states + moves) % regimes
        flows = generator.normal(np.take(FLOWS, states), NOISE).round(2)
        for key, flow in zip(keys, flows.tolist(), strict=True):
            yield key, orjson.dumps({"flow": flow})


def produce(
    url: str,
    messages: Iterable[tuple[bytes, bytes]],
    rate: float | None = None,
    kafka_config: str | None = None,
) -> None:
    """Send messages, `rate` a second or as fast as they go. An absent topic is made."""
    address, settings = Address.parse(url), ClientSettings.read(kafka_config)
    describe(address, settings, create=True)
    with KafkaProducer(
        bootstrap_servers=list(address.servers), linger_ms=20, **settings.kafka_python()
    ) as producer:
        start = time.monotonic()
        for count, (key, value) in enumerate(messages, 1):
            producer.send(address.topic, value, key)
            if rate:
                time.sleep(max(0.0, start + count / rate - time.monotonic()))
            if count % 20_000 == 0:
                producer.flush()


@click.command()
@click.argument("url")
@click.option("--sensors", type=click.IntRange(1), default=10, show_default=True)
@click.option("--readings", type=click.IntRange(1), default=10_000, help="For each sensor.")
@click.option("--rate", type=click.FloatRange(0), default=100, help="A second in all; 0: no limit.")
@click.option("--kafka-config", metavar="FILE", help="A client.properties file.")
def main(url: str, sensors: int, readings: int, rate: float, kafka_config: str | None) -> None:
    """Send the readings of simulated pumps to URL, which is kafka://host:port/topic."""
    try:
        produce(url, itertools.islice(simulate(sensors), sensors * readings), rate, kafka_config)
    except RunError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
