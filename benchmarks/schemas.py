"""The whole command on the same readings as JSON, Avro and Protobuf.

    python -m benchmarks.schemas [MESSAGES]

Each run is a process, measured from start to exit. The best of three turns counts.
"""

import sys
import tempfile
from pathlib import Path

from confluent_kafka import Producer

from benchmarks.mqtt import STREAMHMM, measure
from examples.broker import Broker
from tests.connectors.schemas.serialisers import readings, serialisers
from tests.connectors.web import Registry

KEYS, TURNS = 100, 3
FORMATS = ("JSON", "Avro", "Protobuf")


def main(count: int = 1_000_000) -> None:
    with Broker() as broker, Registry() as registry, tempfile.TemporaryDirectory() as folder:
        Path(folder, "client.properties").write_text(f"schema.registry.url={registry.url}")
        producer = Producer(
            {"bootstrap.servers": broker.address(), "enable.idempotence": True, "log_level": 2}
        )
        for name in FORMATS:
            broker.create_topic(name)
            for value in map(serialisers(registry)[name], readings(count // KEYS)):
                for key in range(KEYS):
                    producer.produce(name, value, f"plug-{key}")
                if len(producer) > 50_000:
                    producer.flush()
        producer.flush()
        times: dict[str, list[tuple[float, float]]] = {name: [] for name in FORMATS}
        for turn in range(TURNS):
            for name in FORMATS:
                command = [STREAMHMM, "run", broker.url(name), "--no-follow", "--states", "2"]
                command += ["--kafka-config", "client.properties", "--checkpoint", f"{name}{turn}"]
                times[name].append(measure(command, folder))
    best = {name: list(map(min, zip(*times[name], strict=True))) for name in FORMATS}
    for name, (clock, cpu) in best.items():
        print(
            f"{name}: {count / clock:,.0f} messages a second, {best['JSON'][0] / clock:.2f}× JSON "
            f"by the clock and {best['JSON'][1] / cpu:.2f}× by processor time"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
