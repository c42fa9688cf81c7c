"""Watch live sensors from your own program: print each change of regime, and each alert.

    python examples/monitoring_daemon.py kafka://localhost:9092/sensors --checkpoint state.db
    python examples/monitoring_daemon.py readings.csv

Stop it with Ctrl-C or SIGTERM. With a checkpoint, the next start goes on where it stopped.
"""

import argparse
import logging
import signal
from typing import Any

from streamhmm.connectors import Daemon, RunError, Settings

ALERT_SCORE = 0.99


class Monitor:
    """Replace the two `print` calls with a pager, a webhook or a database."""

    def __init__(self) -> None:
        self.states: dict[str | None, int] = {}

    def __call__(self, record: dict[str, Any]) -> None:
        key, state = record["key"], record["state"]
        where = f"{record['time']} {'sensor' if key is None else repr(key)}"
        if record["anomaly_score"] >= ALERT_SCORE:
            print(f"{where}: ALERT {record['reading']}", flush=True)
        before = self.states.setdefault(key, state)
        # Waiting until the model is sure keeps a reading between two regimes from flapping.
        if state != before and record["probabilities"][state] > 0.9:
            print(f"{where}: state {before} -> {state}", flush=True)
            self.states[key] = state


def main() -> None:
    parser = argparse.ArgumentParser(description="Print changes of regime, and alerts.")
    parser.add_argument("source", help="a file to follow, or kafka://host:port/topic")
    parser.add_argument("--checkpoint")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(levelname)s %(message)s")
    logging.getLogger("streamhmm").setLevel(logging.INFO)

    settings = Settings(arguments.source, follow=True, checkpoint=arguments.checkpoint)
    daemon = Daemon(settings, on_record=Monitor())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: daemon.stop())
    try:
        summary = daemon.run()
    except RunError as error:
        raise SystemExit(f"error: {error}") from None
    print(f"stopped after {summary['rows']} rows")


if __name__ == "__main__":
    main()
