"""What each column of a source is for."""

from dataclasses import dataclass, field
from typing import Any

from ..values.times import TimeStyle


@dataclass
class Layout:
    """Everything that a source has understood of its columns. A checkpoint stores it as JSON."""

    features: list[str] = field(default_factory=list)
    #: What the features hold: "numbers", "symbols", or "either", by key, in a long table.
    holds: str = "numbers"
    key: list[str] = field(default_factory=list)
    #: With `joints`, the parts of the time and what goes between them. Without, each is a whole
    #: time, and a record has the first that it holds.
    time: list[str] = field(default_factory=list)
    joints: list[str] = field(default_factory=list)
    time_style: TimeStyle = field(default_factory=TimeStyle)
    #: Columns that have been empty so far. One becomes a feature if its first value is a number.
    pending: list[str] = field(default_factory=list)
    #: Fields that began as text. A number in one counts, and text in one is no fault.
    lenient: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    #: The decimal mark: of all columns, and of those that differ.
    mark: str = "?"
    marks: dict[str, str] = field(default_factory=dict)
    #: What follows the number in each cell of a column.
    units: dict[str, str] = field(default_factory=dict)
    #: Under "either": whether each key's series holds words. Replaced, never changed in place.
    wordy: dict[str, bool] = field(default_factory=dict)
    #: As `Batch.uniform`. A pending column then stays out, and its first number gets a warning.
    uniform: bool = False
    newest_first: bool = False

    @property
    def used(self) -> list[str]:
        """The columns that have to be read."""
        return list(
            dict.fromkeys(self.time + self.key + self.features + self.pending + self.lenient)
        )

    def to_json(self) -> dict[str, Any]:
        """A snapshot, which later reading leaves as it is."""
        state = {name: v.copy() if isinstance(v, list) else v for name, v in vars(self).items()}
        return state | {"time_style": dict(vars(self.time_style))}

    @classmethod
    def from_json(cls, state: dict[str, Any]) -> "Layout":
        fields: Any = {name: v.copy() if isinstance(v, list) else v for name, v in state.items()}
        return cls(**fields | {"time_style": TimeStyle(**state["time_style"])})
