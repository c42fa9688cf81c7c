"""Simulated smart plugs on a local mosquitto, and their regimes on the live page.

    python -m examples.mqtt_demo [--port 8080]

The plugs' clock runs fast, and they begin by sending their last few hours.
"""

import itertools
import json
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import click

from examples.broker import BrokerError
from examples.broker.mosquitto import Mosquitto
from examples.live_demo import STEP, machine

#: Each one's power in watts in each state, and its usual stays, in readings.
PLUGS = {
    "fridge": ((1.5, 85.0), (60, 35)),
    "freezer": ((2.0, 120.0), (45, 40)),
    "heat-pump": ((15.0, 600.0, 1400.0), (40, 50, 25)),
    "dehumidifier": ((3.0, 240.0), (30, 30)),
    "water-heater": ((4.0, 2000.0), (120, 20)),
}
PAST = 2000


def moments(start: datetime) -> Iterator[list[tuple[str, bytes]]]:
    """For one moment after another, each plug's topic and payload."""
    plugs = {name: machine(name, *PLUGS[name], seed) for seed, name in enumerate(PLUGS)}
    for reading in itertools.count():
        now = (start + reading * STEP).isoformat(timespec="seconds")
        bodies = {name: {"time": now, "power": round(abs(next(plugs[name])), 1)} for name in plugs}
        yield [(f"plugs/{name}", json.dumps(body).encode()) for name, body in bodies.items()]


@click.command()
@click.option("--port", default=8080, show_default=True, help="0 takes a free one.")
def main(port: int) -> None:
    """Show simulated plugs on the live page, until Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    plugs = moments(datetime.now(UTC) - PAST * STEP)
    with Mosquitto() as broker, tempfile.TemporaryDirectory() as folder:
        run = ["run", broker.url("plugs/+"), "--checkpoint", "state.db", "--serve", str(port)]
        print(f"$ streamhmm {shlex.join(run)}", flush=True)
        program = Path(sys.executable).with_name("streamhmm")
        with subprocess.Popen([program, *run], cwd=folder, start_new_session=True) as process:
            try:
                # A broker keeps nothing for a client that has yet to subscribe.
                while process.poll() is None and not broker.has_subscriber("plugs/+"):
                    time.sleep(0.1)
                broker.publish(itertools.chain.from_iterable(itertools.islice(plugs, PAST)))
                while process.poll() is None:
                    broker.publish(next(plugs))
                    time.sleep(0.25)
            except KeyboardInterrupt:
                pass
            finally:
                process.terminate()
    sys.exit(process.returncode)


if __name__ == "__main__":
    try:
        main()
    except BrokerError as error:
        sys.exit(f"error: {error}")
