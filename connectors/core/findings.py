"""What a run makes of its verdicts: stays and events, and who hears of them."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol

Kind = Literal[
    "change", "anomaly", "new_regime", "overstay", "rhythm", "frozen", "silent", "resumed"
]


class Stay(NamedTuple):
    """A key's unbroken run of readings in one state."""

    key: str | None
    state: int
    #: In nanoseconds, or None without times. A stay ends where the next one starts; before a
    #: `--max-gap` silence, and at the end of a run, it ends at its own last reading.
    start: int | None
    end: int | None
    readings: int
    seconds: float | None
    #: By feature; None for symbols, and where the stay had no value.
    means: dict[str, float | None]
    #: How many of the key's readings came before it.
    first_reading: int = 0
    #: Whether the times are in UTC, rather than without a zone.
    zoned: bool = False
    #: What the user called the key's states, by number. Empty if it has no names.
    names: tuple[str | None, ...] = ()


def name_of(names: tuple[str | None, ...], state: int | None) -> str | None:
    return names[state] if state is not None and 0 <= state < len(names) else None


class Event(NamedTuple):
    """Something that happened to a key. A lasting fault is one event, at its beginning."""

    #: None also for a source that has gone quiet as a whole.
    key: str | None
    #: The stream's time when it was raised, in nanoseconds, or None without times.
    time: int | None
    kind: Kind
    #: One sentence. It may quote the input's names, so it is not safe to show as it is.
    message: str
    #: The figures behind it, as JSON values. Their names depend on the kind.
    figures: dict[str, Any]
    zoned: bool = False


#: The kinds of fault that last, and the kind of event that ends each, if there is one.
LASTING = {"silent": "resumed", "frozen": None, "overstay": "change"}
#: Whether a lasting fault is still there. Some end with no event, or during an earlier run.
Lasts = Callable[[Event], bool]


class Findings(NamedTuple):
    """The stays that ended and the events that were raised, each in the source's order."""

    stays: list[Stay]
    events: list[Event]


class Listener(Protocol):
    """Takes findings, always from one thread, just after the sinks have had their readings."""

    def tell(self, findings: Findings) -> None:
        """Take one or more stays or events, and send them on without waiting for more."""

    def flush(self) -> Any:
        """As `Sink.flush`. The checkpoint keeps the result, and a later run gets it as a mark."""

    def close(self) -> None:
        """As `Sink.close`."""
