"""From named columns to the matrix that kernels read: which features, and which symbols."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..emissions.categorical import as_symbol
from ..emissions.shared.base import Emissions
from ..emissions.shared.checks import check_feature_count
from ..limits import MAX_SYMBOLS
from . import doubts
from .columns import Columns, as_numbers, columns_of_many, is_missing, present, stand_in_names

#: The most ignored features that are remembered, and so warned of.
_MOST_IGNORED = 256


class Encoded(NamedTuple):
    """Readings, and what the encoder will know once they are accepted."""

    x: np.ndarray  # features × time
    features: list[Hashable]
    named: bool
    new_symbols: list[Hashable]
    ignored: list[Hashable]
    #: The features that have no column.
    absent: list[Hashable]
    label: str | None


@dataclass
class Encoder:
    features: list[Hashable]
    #: False while the features only have stand-in names.
    named: bool
    #: True until the first fit, unless the family names the features.
    is_open: bool
    symbols: list[Hashable]
    ignored: list[Hashable] = field(default_factory=list)
    #: The name of the series that the one unnamed feature came in. Later readings may use it.
    label: str | None = None

    def __post_init__(self) -> None:
        self._doubted: tuple[str, ...] = ()
        self.indices = {symbol: float(k) for k, symbol in enumerate(self.symbols)}

    @classmethod
    def of(cls, family: Emissions) -> Self:
        named = family.features is not None
        return cls(list(family.features or ()), named, not named, list(family._symbols or ()))

    def encode(
        self, family: Emissions, table: Columns, seen: int = 0, deciding: int = 0
    ) -> Encoded:
        """Check and convert readings, and change nothing.

        While the features are open, `seen` readings have come, and the first `deciding` in all
        decide them. Readings before the first value do not count.
        """
        features, named, label = self.features, self.named, self.label
        if label in table.by_name and "value" not in table.by_name:
            renamed = {"value" if n == label else n: column for n, column in table.by_name.items()}
            table = table._replace(by_name=renamed)
        columns = table.by_name
        if not table.named:
            if features and len(columns) != len(features):
                raise ValueError(
                    f"a reading has {len(columns)} values, but there are {len(features)} features"
                )
            if named and family.features is None and _order_is_ours(features):
                self.doubt("order", doubts.by_position(features))
            label = label or (None if named else table.label)
            features = features or list(columns)
            columns = dict(zip(features, columns.values(), strict=True))
        elif self.is_open and (named or not features or features == ["value"]):
            found = _with_values(table, deciding - seen, skip_leading=not seen)
            features = sorted({*features, *found}, key=_by_name)
            named = named or bool(found)
        _check_count(family, features, complete=seen + table.size >= deciding or not table.named)
        ignored = [
            name
            for name, column in columns.items()
            if name not in features and name not in self.ignored and present(column).any()
        ]
        new_symbols: list[Hashable] = []
        rows = []
        for name in features:
            if name not in columns:
                rows.append(np.full(table.size, np.nan))
            elif family._symbolic:
                rows.append(self._as_indices(family, name, columns[name], new_symbols))
            else:
                rows.append(as_numbers(family, name, columns[name]))
        x = rows[0][None] if len(rows) == 1 else np.array(rows).reshape(len(rows), table.size)
        absent = [name for name in features if name not in columns]
        return Encoded(x, features, named, new_symbols, ignored, absent, label)

    def doubt(self, topic: str, message: str) -> None:
        """Warn once of each topic."""
        if topic not in self._doubted:
            doubts.warn(message)
            self._doubted += (topic,)

    def doubt_names(self, encoded: Encoded) -> None:
        """Warn of what may be a feature under another name, where nothing is learned."""
        if encoded.absent and encoded.ignored:
            self.doubt("names", doubts.misnamed(encoded.absent, encoded.ignored))

    def accept(self, encoded: Encoded) -> list[str]:
        """Take in what these readings brought. Returns what to tell the user."""
        self.features, self.named, self.label = encoded.features, encoded.named, encoded.label
        for symbol in encoded.new_symbols:
            self.indices[symbol] = float(len(self.symbols))
            self.symbols.append(symbol)
        ignored = encoded.ignored[: _MOST_IGNORED - len(self.ignored)]
        self.ignored += ignored
        return [
            f"feature {name!r} is ignored: the model's features were settled at its first fit, or "
            "by the emissions' features="
            for name in ignored
        ]

    def _as_indices(
        self, family: Emissions, name: Hashable, column: np.ndarray, new: list[Hashable]
    ) -> np.ndarray:
        known = dict(self.indices) if len(column) > 1 else self.indices

        def index(value: Any) -> float:
            try:
                symbol = None if is_missing(value) else as_symbol(value)
            except ValueError as error:
                raise ValueError(f"feature {name!r}: {error}") from None
            if symbol is None or symbol in known:
                return known.get(symbol, np.nan)
            if family._values is not None:
                raise ValueError(
                    f"feature {name!r} has the symbol {symbol!r}, which no state emits"
                )
            if len(self.symbols) + len(new) >= MAX_SYMBOLS:
                raise ValueError(
                    f"feature {name!r} has the symbol {symbol!r}, which is one more than the limit "
                    f"of {MAX_SYMBOLS:,} symbols"
                )
            new.append(symbol)
            place = float(len(self.symbols) + len(new) - 1)
            if known is not self.indices:
                known[symbol] = place
            return place

        if column.dtype.kind == "O":
            return np.array(
                [known[v] if type(v) is str and v in known else index(v) for v in column.tolist()],
                dtype=float,
            )
        distinct, firsts, inverse = np.unique(column, return_index=True, return_inverse=True)
        indices = np.empty(len(distinct))
        for k in np.argsort(firsts):
            indices[k] = index(distinct[k])
        return indices[inverse]


def _by_name(name: Hashable) -> tuple[int, Any]:
    return (0, name) if isinstance(name, int | float) else (1, str(name))


def _order_is_ours(features: list[Hashable]) -> bool:
    """Whether these may be several names that were sorted, and so not in the user's order."""
    count = len(features)
    return count > 1 and features == sorted(features, key=_by_name) != stand_in_names(count)


def _with_values(table: Columns, count: int, skip_leading: bool) -> list[Hashable]:
    """The columns that have a value among the first `count` readings."""
    firsts = {}
    for name, column in table.by_name.items():
        has_value = present(column[:count])
        if skip_leading and not has_value.any():
            has_value = present(column)
        if has_value.any():
            firsts[name] = int(has_value.argmax())
    end = count + (min(firsts.values(), default=0) if skip_leading else 0)
    return [name for name, first in firsts.items() if first < end]


def _check_count(family: Emissions, features: list[Hashable], complete: bool) -> None:
    check_feature_count(len(features))
    expected = 1 if family._symbolic else None
    if family._values is not None:
        expected = family._dimension(family._values)
    if expected and (len(features) > expected or (complete and 0 < len(features) < expected)):
        raise ValueError(
            f"the readings have {len(features)} features, {features}, but these emissions take "
            f"{expected}; features= can name them"
        )


def encode_for(emissions: Emissions, X: Any, learned: bool = False) -> np.ndarray:
    """Readings as a matrix, features × time, for emissions that have values.

    `learned` says that a model may have chosen the order of the features, and not the user.
    """
    table, d = columns_of_many(X), emissions._dimension(emissions._given)
    features = emissions.features
    if features is None or (features == ("value",) and len(table.by_name) == 1):
        features = tuple(sorted(table.by_name, key=_by_name) if table.size else stand_in_names(d))
    if table.size and not features:
        raise ValueError(f"a reading has 0 values, but there are {d} features")
    if table.size and table.by_name.keys().isdisjoint(features) and table.named:
        raise ValueError(
            f"the readings have none of the model's features, {list(features)}, "
            f"only {list(table.by_name)[:20]}"
        )
    encoder = Encoder(list(features), False, False, list(emissions._symbols or ()))
    encoded = encoder.encode(emissions, table)
    encoder.doubt_names(encoded)
    if learned and not table.named and _order_is_ours(list(features)):
        doubts.warn(doubts.by_position(features))
    return np.require(encoded.x, requirements=["C", "W", "A"])
