"""Finds the readings in an object that holds several: a batch, a burst of samples or a table."""

from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from typing import Any

import orjson

from ..roles import names
from ..roles.layout import TAGS
from ..values.dates import is_time
from ..values.numerals import is_number
from .record import LONGEST_LIST, Record, flatten

#: Each reading gets a copy of the fields around its list, so a small payload can grow large.
_MOST_CELLS = 4_000_000
_SAMPLES = {"samples", "readings", "waveform"}
_COLLECTIONS = ("s", "data", "result", "batch", "payload", "list", "value", "history")
#: Where a bridge puts the JSON that it passes on, as text.
_ENVELOPES = {"payload", "data", "body", "message", "value"}
_TAGS = {"tags", "labels", "metric"}


def unfold(value: dict[str, Any], whole_file: bool = False, depth: int = 1) -> list[Record]:
    """A flat record for each reading. A list that is none is a field for each item: `accel.0`."""
    lists: dict[str, list[Any]] = {}
    for name in () if _ENVELOPES.isdisjoint(value) else _ENVELOPES:
        if type(text := value.get(name)) is str and text.startswith("{"):
            with suppress(orjson.JSONDecodeError):
                value = value | {name: orjson.loads(text)}
    flat = flatten(value, "", {}, depth, lists)
    for name in () if _TAGS.isdisjoint(value) else sorted(_TAGS):
        if series := _series(value.get(name), value):
            flat[TAGS] = series
    return _with_lists(flat, lists, whole_file, depth) if lists else [flat]


def _with_lists(
    flat: Record, lists: dict[str, list[Any]], whole_file: bool, depth: int
) -> list[Record]:
    timed = {len(cells) for name, cells in lists.items() if _are_times(name, cells)}
    columns: dict[int, dict[str, list[Any]]] = defaultdict(dict)
    batches = {}
    for name, cells in lists.items():
        types = set(map(type, cells))
        many = len(cells) > LONGEST_LIST or name.rpartition(".")[2] in _SAMPLES
        if not cells or _is_aside(name):
            flatten({name: cells}, "", flat, depth)
        elif types in ({dict}, {list}) and (many or _is_reading(cells[0])):
            batches[name] = cells
        elif types.isdisjoint((dict, list)) and (len(cells) in timed or (many and types != {str})):
            columns[len(cells)][name] = cells
        else:
            flatten({name: cells}, "", flat, depth)
    rows = [
        dict(zip(table, cells, strict=True))
        for table in columns.values()
        for cells in zip(*table.values(), strict=True)
    ]
    for name, items in batches.items():
        # A list with nothing beside it may be called after its sender: {"pump 7": […]}.
        called = flat.keys() == {name} and not name.endswith(_COLLECTIONS)
        around = {"series": name} if len(batches) > 1 or called else {}
        for item in items:
            item = item if type(item) is dict else as_row(item)
            rows += [around | _beside(flat, name, row) for row in unfold(item, False, depth + 1)]
    if rows and whole_file:
        flat = {name: cell for name, cell in flat.items() if not is_number(cell)}
    if len(rows) * len(flat) > _MOST_CELLS:
        raise ValueError(f"its readings have more than the limit of {_MOST_CELLS:,} fields in all")
    return [flat | row for row in rows] or [flat]


def from_senml(pack: list[Record]) -> list[Record]:
    """RFC 8428, in which a base name and a base time hold for the items that follow."""
    base: Record = {"bn": "", "bt": 0}
    records = []
    for item in pack:
        base |= {name: item[name] for name in base if name in item}
        series, offset = f"{base['bn']}{item.get('n', '')}", item.get("t", 0)
        time = base["bt"] + offset if {type(base["bt"]), type(offset)} <= {int, float} else 0
        value = next((item[name] for name in ("v", "vb", "vs") if name in item), None)
        # A smaller time is relative to now.
        record = {"series": series, "value": value} | ({"time": time} if time >= 2**28 else {})
        records.append(flatten(record, "", {}))
    return records


def as_row(cells: list[Any]) -> Record:
    return {f"column {number}": cell for number, cell in enumerate(cells, 1)}


def _series(tags: Any, record: dict[str, Any]) -> str | None:
    """The name and the tags, as line protocol would spell them."""
    if type(tags) is list and tags and all(type(tag) is str and ":" in tag for tag in tags):
        tags = dict(tag.split(":", 1) for tag in tags)
    if type(tags) is not dict or not set(map(type, tags.values())) <= {str}:
        return None
    name = tags.get("__name__") or record.get("name") or record.get("measurement")
    pairs = [f"{tag}={text}" for tag, text in sorted(tags.items()) if tag != "__name__"]
    return ",".join(part.replace(",", "\\,") for part in [name, *pairs] if type(part) is str)


@lru_cache(maxsize=4096)
def _is_aside(name: str) -> bool:
    return names.is_bookkeeping(f"{name}.0", ())


def _are_times(name: str, cells: list[Any]) -> bool:
    return len(cells) > 1 and (is_time(cells[0]) or names.time_rank(name.rpartition(".")[2]) == 2)


def _is_reading(item: Any) -> bool:
    """Whether an item of a list has a time or a name of its own, and something more."""
    if type(item) is list:
        return len(item) > 1 and (
            is_time(item[0]) or (type(item[0]) in (int, float) and item[0] > 1e9)
        )
    told = [name for name in item if names.time_rank(name) or names.series_rank(name)]
    rest = (cell for name, cell in item.items() if name not in told)
    return bool(told) and any(is_number(cell) or type(cell) in (dict, list) for cell in rest)


def _beside(flat: Record, name: str, row: Record) -> Record:
    """An item's time replaces that of its batch, but its `id` is not the batch's `id`."""
    shared = (f for f in row.keys() & flat.keys() if not names.time_rank(f))
    clashes = {f for f in shared if names.series_rank(f) < 2 or row[f] != flat[f]}
    return {f"{name}.{n}" if n in clashes and n != TAGS else n: cell for n, cell in row.items()}
