"""Every figure of docs/capacity.md: `python -m benchmarks.capacity [engines] [against_quix]`.

An engine's rate is for each second of its own processor time, which leaves out the broker's, and
the wait for the last commit.
"""

import math
import sys

from examples.broker import Broker

from . import quix
from .kafka import Shape, fill, warm_up
from .speed import hardware

ENGINES = {"one process": ("--checkpoint", "state.db"), "one worker": quix.QUIX}
#: A backlog that takes each key through its warm-up; keys too young for a fit; and their first two
#: fits, which are the dearest stretch of a key's life.
LOADS = {
    "catching up": Shape(100, 10_000, 6),
    "spread thin": Shape(20_000, 20, 1),
    "young": Shape(10_000, 140, 1),
}
#: The projection is for so many readings a second, with each core busy for this share of the time.
READINGS, BUSY = 1_000_000, 0.5


def engines(broker: Broker) -> None:
    for load, shape in LOADS.items():
        topic = fill(broker, shape)
        print(f"{load}: {shape.keys:,} keys of {shape.readings:,} readings")
        for name, options in ENGINES.items():
            run = quix.drain(broker, topic, shape.messages, quix.worker(broker, topic, *options))
            print(
                f"  {name:12}{run.core_rate:8,.0f} readings a second on a core; "
                f"{run.memory / 1e6:,.0f} MB of memory, {run.disk / 1e6:,.0f} MB on disk; "
                f"{math.ceil(READINGS / BUSY / run.core_rate)} cores for {READINGS:,} at 1 Hz",
                flush=True,
            )


def against_quix(broker: Broker) -> None:
    for part in quix.PARTS.values():
        part(broker)


PARTS = {part.__name__: part for part in (engines, against_quix)}

if __name__ == "__main__":
    print(hardware())
    with Broker() as local:
        warm_up(local)
        for chosen in sys.argv[1:] or PARTS:
            PARTS[chosen](local)
