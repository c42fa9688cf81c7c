"""Reads a source to its end, into plain values that tests can compare."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import orjson

from streamhmm.connectors.core.source import SourceOptions
from streamhmm.connectors.decode.messages.decoder import MessageDecoder, Messages, without_repeats
from streamhmm.connectors.files import open_file

#: The timestamp of the first message, which is 2025-01-01. Each is a second after the last.
STAMP = 1_735_689_600_000
START = datetime(2024, 3, 12, 21)
TIMES = [START + timedelta(minutes=30 * step) for step in range(24)]
VALUES = [round(20 + (step * 7) % 11 * 0.25 + 0.01, 2) for step in range(24)]
CLEAN = "time,temp °C\n" + "".join(f"{t},{v}\n" for t, v in zip(TIMES, VALUES, strict=True))


@dataclass
class Seen:
    #: For each reading: its key, its time, and the features that have a value.
    readings: list = field(default_factory=list)
    bad: list = field(default_factory=list)
    said: list = field(default_factory=list)
    rows: int = 0
    position: object = None
    layout: object = None

    def notify(self, level, sentence):
        self.said.append(f"{level}: {sentence}")

    def add(self, batch):
        before = len(self.readings)
        self.bad += [(bad.where, bad.reason, before + bad.index) for bad in batch.bad]
        self.rows += batch.rows
        self.layout = batch.layout or self.layout
        if batch.position is not None:
            self.position = orjson.loads(orjson.dumps(batch.position))
        nothing = [None] * batch.size
        times = nothing if batch.times is None else batch.times.astype("datetime64[us]").tolist()
        zoned = np.broadcast_to(batch.zoned, batch.size)
        index = [0] * batch.size if batch.key_index is None else batch.key_index.tolist()
        columns = {name: values.tolist() for name, values in batch.columns.items()}
        for row, (code, time, utc) in enumerate(zip(index, times, zoned.tolist(), strict=True)):
            values = {
                n: v for n, cells in columns.items() if (v := cells[row]) is not None and v == v
            }
            self.readings.append((batch.keys[code], time and time.isoformat() + "Z" * utc, values))

    def column(self, name):
        return [values.get(name) for _, _, values in self.readings]

    @property
    def times(self):
        return [time for _, time, _ in self.readings]

    @property
    def keys(self):
        return [key for key, _, _ in self.readings]

    @property
    def features(self):
        return list(dict.fromkeys(name for _, _, values in self.readings for name in values))

    @property
    def warnings(self):
        return [sentence for sentence in self.said if sentence.startswith("warning")]


def read_path(path, position=None, **options):
    seen = Seen(position=position)
    source = open_file(str(path), SourceOptions(**options), seen.notify)
    try:
        for batch in source.batches(position):
            seen.add(batch)
    finally:
        source.close()
    return seen


def read_messages(values, keys=None, cut=None, state=None, final=True, **options):
    """Values that are not bytes go as JSON. Each `cut` of them gets a decoder resumed from JSON."""
    seen = Seen(position=state)
    notify = without_repeats(seen.notify)
    values = [v if v is None or isinstance(v, bytes) else orjson.dumps(v) for v in values]
    keys = [None if key is None else key.encode() for key in keys or [None] * len(values)]
    seen.offsets, cut = [], cut or len(values)
    for start in range(0, len(values), cut):
        offsets = range(len(values))[start : start + cut]
        stamps = [STAMP + 1000 * offset for offset in offsets]
        messages = Messages(0, offsets, stamps, keys[start:][:cut], values[start:][:cut])
        decoder = MessageDecoder(SourceOptions(**options), notify, seen.position)
        batch = decoder.decode(decoder.release(messages, final and start + cut >= len(values)))
        batch.position = decoder.state()
        seen.add(batch)
        seen.offsets += batch.offsets.tolist()
    return seen


def table(header, *columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    return "".join(f"{line}\n" for line in ([header] if header else []) + list(rows))


def iso(times, suffix=""):
    return [time.isoformat() + suffix for time in times]
