"""How far a run has come."""

from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from .source import Notify
from .text import counted


@runtime_checkable
class BrokerClient(Protocol):
    """A source or a sink that depends on a broker."""

    def is_connected(self) -> bool:
        """Any thread may ask, and it never blocks."""


@dataclass
class Status:
    """Written by the run. Any thread may read it, as the progress bar and the metrics do."""

    #: What `done` and `total` count: "bytes" or "messages".
    unit: str = "bytes"
    done: int = 0
    total: int | None = None
    #: The records that this run read, those that the models took, and the bad ones.
    rows: int = 0
    readings: int = 0
    skipped: int = 0
    keys: int = 0
    resolves: int = 0
    #: When, by `time.monotonic`, the checkpoint last held every reading. None without one.
    saved_at: float | None = None
    #: The "source" and the "output", once they are open.
    ends: dict[str, object] = field(default_factory=dict)
    #: What sends events to each receiver, by its setting.
    couriers: dict[str, Any] = field(default_factory=dict)

    def brokers_up(self) -> dict[str, bool]:
        ends = self.ends.items()
        return {role: end.is_connected() for role, end in ends if isinstance(end, BrokerClient)}

    def count_resolve(self, _parameters: object) -> None:
        self.resolves += 1


def warn_if_mostly_skipped(status: Status, notify: Notify) -> None:
    """A run's last word: the warnings about single rows do not show how little was learned."""
    if 2 * status.skipped > status.rows:
        notify(
            "warning",
            f"most rows were skipped ({status.skipped:,} of {counted(status.rows, 'row')}), so the "
            "models may not describe this source; the warnings above say why",
        )
