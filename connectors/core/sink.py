"""What every sink is given, and what it promises."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np

#: A reading with at least this anomaly score is an alert.
ALERT = 0.99


@dataclass(frozen=True)
class SinkOptions:
    """How to open a sink."""

    #: What its `flush` gave before the last checkpoint.
    mark: Any = None
    #: A sink that waits for a server gives up once this is true.
    stopping: Callable[[], bool] = lambda: False
    kafka_config: str | None = None
    mqtt_config: str | None = None


@dataclass(frozen=True)
class Results:
    """Readings and their verdicts, in columns and in the source's order. Bad ones are left out."""

    #: Keys, and each reading's index into them. A key may have no reading here.
    keys: list[str | None]
    key_index: np.ndarray
    #: As in `Batch.columns`. Every name in `layouts` is here.
    columns: dict[str, np.ndarray]
    #: Lists of features, and each reading's index into them: the features that its key has had
    #: so far, which are those that its record shows.
    layouts: list[tuple[str, ...]]
    layout_index: np.ndarray
    #: As in `Batch`, but `zoned` always has an entry for each reading.
    uniform: bool
    times: np.ndarray | None
    zoned: np.ndarray
    partitions: np.ndarray | None
    offsets: np.ndarray | None
    states: np.ndarray
    #: Readings × states. A record shows the first `n_states` of its row; the rest are zero.
    probabilities: np.ndarray
    n_states: np.ndarray
    anomaly_scores: np.ndarray
    #: NaN before the first fit, and for a wholly missing reading.
    log_likelihoods: np.ndarray
    #: Whether the state differs from that of the key's reading before.
    changed: np.ndarray
    #: The names of states, and each reading's index into them: 0, which is None, for a state
    #: without one, and −1 where its key has no names. No index if the run has none at all.
    names: tuple[str | None, ...] = (None,)
    name_index: np.ndarray | None = None

    @property
    def size(self) -> int:
        return len(self.states)

    def take(self, rows: np.ndarray | slice) -> "Results":
        """The readings that a mask, an array of indices or a slice picks."""
        picked: dict[str, Any] = {
            field.name: value[rows]
            for field in fields(self)
            if isinstance(value := getattr(self, field.name), np.ndarray)
        }
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, **picked)


class Sink(Protocol):
    """Takes results, always from one thread. Trouble that ends it is a `RunError`."""

    def write(self, results: Results) -> None:
        """Take one or more readings, and send them on without waiting for more."""

    def flush(self) -> Any:
        """Return once all that was written is safely stored. A checkpoint follows.

        The result is None, or JSON with which a later run goes on from just here.
        """

    def close(self) -> None:
        """Store what is left and let go, in bounded time. Also called after a failure."""
