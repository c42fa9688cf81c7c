"""The live page, on a simulated plant in which something goes wrong now and then.

    python -m examples.live_demo [--port 8080]

The readings are appended to a CSV file, which a `Daemon` follows. The plant's clock runs fast.
"""

import itertools
import logging
import signal
import tempfile
import threading
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import click
import numpy as np

from streamhmm.connectors import Daemon, RunError, Settings

#: For each kind of machine: how many, its power in each state, and its usual stays, in readings.
MACHINES = {
    "pump": (8, (0.4, 11.0, 18.5), (30, 45, 20)),
    "chiller": (5, (2.5, 42.0), (35, 25)),
    "compressor": (4, (1.2, 30.0), (40, 28)),
    "fan": (3, (1.5, 4.0), (50, 60)),
}
STEP = timedelta(seconds=10)
#: The models first learn from this many readings of the past.
PAST = 3000
#: Each fault comes back in every cycle: its machine, and its first and last reading in the cycle.
CYCLE = 1500
FAULTS = {
    "pump-3": ("dies", 1400, 1800),
    "chiller-2": ("freezes", 1420, 1750),
    "compressor-1": ("sticks", 1300, 1700),
    "compressor-4": ("short-cycles", 1250, 1900),
    "pump-6": ("spikes", 1470, 1471),
    "fan-2": ("spikes", 1580, 1581),
    "pump-7": ("dies", 2100, 2400),
    "chiller-5": ("spikes", 2250, 2251),
}


def machine(name: str, powers: tuple, stays: tuple, seed: int) -> Iterator[float | None]:
    random = np.random.default_rng(seed)
    fault, first, end = FAULTS.get(name, (None, 0, 0))
    state, left, power = 0, 0.0, 0.0
    for reading in itertools.count():
        ailing = reading >= first + CYCLE and (reading - first) % CYCLE < end - first
        now = fault if ailing else None
        left -= 4 if now == "short-cycles" else 0 if now == "sticks" and state else 1
        if left <= 0:
            state = (state + 1) % len(powers)
            left = random.gamma(12, stays[state] / 12)
        if now != "freezes":
            power = random.normal(powers[state], 0.008 * powers[-1] + 0.02 * powers[state])
        yield None if now == "dies" else power + powers[-1] * (now == "spikes")


def plant(start: datetime) -> Iterator[str]:
    """The lines of one moment after another."""
    kinds = [
        (f"{kind}-{n + 1}", *rest) for kind, (many, *rest) in MACHINES.items() for n in range(many)
    ]
    machines = {kind[0]: machine(*kind, seed) for seed, kind in enumerate(kinds)}
    for reading in itertools.count():
        powers = ((name, next(readings)) for name, readings in machines.items())
        time = f"{start + reading * STEP:%Y-%m-%d %H:%M:%S}"
        yield "".join(f"{time},{name},{power:.2f}\n" for name, power in powers if power is not None)


@click.command()
@click.option("--port", default=8080, show_default=True, help="0 takes a free one.")
def main(port: int) -> None:
    """Show the live page on simulated machines, until Ctrl-C."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("streamhmm").setLevel(logging.INFO)
    moments, done = plant(datetime.now() - PAST * STEP), threading.Event()
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "plant.csv"), "w") as file:
        file.write("time,machine,power [kW]\n")
        file.writelines(itertools.islice(moments, PAST))
        file.flush()

        def simulate() -> None:
            while not done.wait(0.5):
                print(next(moments), end="", file=file, flush=True)

        daemon = Daemon(Settings(file.name, key="machine", follow=True, serve=port))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: daemon.stop())
        (simulation := threading.Thread(target=simulate)).start()
        try:
            daemon.run()
        except RunError as error:
            raise click.ClickException(str(error)) from None
        finally:
            done.set()
            simulation.join()


if __name__ == "__main__":
    main()
