"""What every source is told, and what it yields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

MAX_RECORD_BYTES = 1 << 20
TOO_LONG = "it is longer than the limit of 1 MB a record"

#: Tells the user something: a level ("note" or "warning"), then a sentence.
Notify = Callable[[Literal["note", "warning"], str], None]


@dataclass(frozen=True)
class SourceOptions:
    """How to read a source. The fields follow the command's flags."""

    columns: tuple[str, ...] = ()
    key: tuple[str, ...] = ()
    time: str | None = None
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    no_key: bool = False
    exclude: tuple[str, ...] = ()
    #: Nothing will be learned, so a model's limits do not apply.
    inspecting: bool = False
    #: True takes the modelled column as symbols, False as numbers; None goes by what it holds.
    symbols: bool | None = None
    #: None is the source's own default: a broker follows, a file does not.
    follow: bool | None = None
    #: A later run may resume this one, so a last line with no line end waits.
    resumable: bool = False
    #: The "keys" and "features" of stored models, for a source that has no position to hold them.
    precedent: dict[str, list[Any]] | None = None
    checkpoint: str | None = None
    kafka_config: str | None = None
    mqtt_config: str | None = None
    start: Literal["earliest", "latest"] = "earliest"
    group: str | None = None


@dataclass(frozen=True)
class BadRecord:
    """A record that gave no reading."""

    #: Such as "line 12" or "partition 0, offset 7".
    where: str
    reason: str
    #: How many of the batch's readings came before it, so that a strict run stops just there.
    index: int


@dataclass
class Batch:
    """Consecutive readings, in columns. Every array has `size` entries."""

    size: int = 0
    #: By feature name. Numbers are float64, never infinite, with NaN for missing. Symbols are
    #: an object array of `str`, with None for missing. Columns may differ between batches.
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    #: The distinct keys, and each reading's index into them (None: all have `keys[0]`).
    keys: list[str | None] = field(default_factory=lambda: [None])
    key_index: np.ndarray | None = None
    #: True where every reading has the same features, as in a wide table. False where a key may
    #: have only some of the columns, as in a long table or a topic.
    uniform: bool = False
    #: datetime64[ns], NaT where unknown; None where no reading has a time.
    times: np.ndarray | None = None
    #: Whether times are in UTC, rather than without a zone: for all, or for each reading.
    zoned: bool | np.ndarray = False
    partitions: np.ndarray | None = None
    offsets: np.ndarray | None = None
    #: The topic of those partitions, in a source of several.
    topic: str | None = None
    #: Where each reading is in the source, in the form of `BadRecord.where`.
    locate: Callable[[int], str] = "reading {}".format
    #: How many records were read for this batch, the bad ones included.
    rows: int = 0
    bad: list[BadRecord] = field(default_factory=list)
    #: JSON that makes `Source.batches` go on just after this batch, with the same understanding
    #: of the source. None: as after the batch before.
    position: Any = None
    #: No position lies between this batch and the next, so a run neither saves nor stops there.
    partial: bool = False
    #: The source may get no more until it hears `commit`, so a checkpoint should follow at once.
    urgent: bool = False
    #: The `Layout` by which the readings were made, for `inspect` to show.
    layout: Any = None
    #: Keys to drop before these readings. The run sets it, and no source.
    forgotten: list[str | None] = field(default_factory=list)

    def keep(self, rows: np.ndarray) -> None:
        """Keep these readings, in this order."""
        locate, self.size = self.locate, len(rows)
        self.locate = lambda reading: locate(int(rows[reading]))
        self.columns = {name: values[rows] for name, values in self.columns.items()}
        for name in ("times", "zoned", "partitions", "offsets"):
            if isinstance(values := getattr(self, name), np.ndarray):
                setattr(self, name, values[rows])
        if self.key_index is not None:
            codes, self.key_index = np.unique(self.key_index[rows], return_inverse=True)
            self.keys = [self.keys[code] for code in codes] or [None]


class Source(Protocol):
    """A stream of batches. Trouble that ends it is a `RunError`."""

    #: Names the source in a checkpoint, so that another one is refused. Holds no secret.
    identity: str

    def batches(self, position: Any = None) -> Iterator[Batch]:
        """Read from the start, or from a `Batch.position`.

        While it waits for more it yields an empty batch at least every 0.2 s, so that the caller
        can stop or checkpoint. How readings are cut into batches never changes what they hold.
        """

    def progress(self) -> tuple[int, int | None]:
        """How much is read and how much there is, in bytes or messages; the rest is the lag."""

    def commit(self, position: Any) -> None:
        """Hear that everything up to `position` is safely stored."""

    def close(self) -> None:
        """Let go of files and connections, in bounded time."""
