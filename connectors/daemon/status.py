"""How far a run has come."""

import threading
from dataclasses import dataclass, field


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
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    def count_resolve(self, _parameters: object) -> None:
        with self._lock:
            self.resolves += 1
