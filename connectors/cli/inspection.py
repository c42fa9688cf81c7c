"""`streamhmm inspect`."""

import os
import shlex
import time
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.errors import RunError
from ..core.source import Batch
from ..core.text import counted, printable
from ..daemon.registry import open_source
from ..daemon.settings import Settings, source_options
from ..decode.roles.explain import describe_columns, pinning_options
from ..decode.roles.layout import Layout
from ..decode.roles.names import listing
from ..sinks.column_text import time_text
from .terminal import emit, say

_FIRST_READINGS, _FIRST_BAD, _NAMED_KEYS, _MOST_KEYS = 5, 3, 8, 100_000
#: A pipe or a topic may have no end, and is read for this long.
_SECONDS = 10.0


@dataclass
class _Survey:
    """What the batches of a source came to."""

    #: The different ones, since each partition of a topic has its own.
    layouts: list[Layout] = field(default_factory=list)
    first: list[list[str]] = field(default_factory=list)
    keys: dict[str | None, None] = field(default_factory=dict)
    #: The earliest and the latest time, each with whether it has a zone.
    span: list[tuple[int, bool]] = field(default_factory=list)
    readings: int = 0
    skipped: int = 0

    def add(self, batch: Batch) -> None:
        for bad in batch.bad[: max(0, _FIRST_BAD - self.skipped)]:
            say("warning", f"would skip {bad.where}: {bad.reason}")
        self.readings, self.skipped = self.readings + batch.size, self.skipped + len(batch.bad)
        if not batch.size:
            return
        if all(batch.layout.used != layout.used for layout in self.layouts):
            self.layouts.append(batch.layout)
        self.keys |= dict.fromkeys(batch.keys[: _MOST_KEYS - len(self.keys)])
        times = np.full(batch.size, "NaT", "M8[ns]") if batch.times is None else batch.times
        zoned, timed = np.broadcast_to(batch.zoned, batch.size), ~np.isnat(times)
        ticks = times.view(np.int64)
        if timed.any():
            ends = np.flatnonzero(timed)[[ticks[timed].argmin(), ticks[timed].argmax()]]
            found = self.span + [(int(ticks[row]), bool(zoned[row])) for row in ends]
            self.span = [min(found), max(found)]
        for row in range(min(batch.size, _FIRST_READINGS - len(self.first))):
            key = batch.keys[0 if batch.key_index is None else batch.key_index[row]]
            cells = {name: values[row] for name, values in batch.columns.items()}
            values = ", ".join(f"{n}={x}" for n, x in cells.items() if x is not None and x == x)
            when = time_text(int(ticks[row]), bool(zoned[row])) if timed[row] else None
            self.first.append([when or "-", "-" if key is None else key, values or "-"])


def inspect_command(settings: Settings) -> None:
    options, survey = replace(source_options(settings), inspecting=True), _Survey()
    whole, deadline = True, time.monotonic() + _SECONDS
    with closing(open_source(settings.source, options, say)) as source:
        for batch in source.batches():
            survey.add(batch)
            if not os.path.isfile(settings.source) and time.monotonic() > deadline:
                whole = False
                break
    if not survey.readings:
        rows = counted(survey.skipped, "bad row")
        raise RunError(f"no reading has come{'' if whole else f' in {_SECONDS:.0f} s'}, and {rows}")
    lines = []
    for layout in survey.layouts:
        lines += [*_aligned([["column", "role", "reason"], *describe_columns(layout, options)]), ""]
    lines += [*_aligned([["time", "key", "values"], *survey.first]), ""]
    read = f"{counted(survey.readings, 'reading')}, and {counted(survey.skipped, 'row')} skipped"
    lines.append(f"Read: {read}{'' if whole else f', in the first {_SECONDS:.0f} s'}.")
    span = " to ".join(str(time_text(*end)) for end in survey.span)
    lines.append(f"Span of time: {span or 'none'}.")
    keys = listing([key for key in survey.keys if key is not None], _NAMED_KEYS)
    lines.append(f"Keys: {keys or 'none'}.")
    for layout in survey.layouts:
        pins = shlex.join(pinning_options(layout, options))
        lines.append(f"To pin this layout: {pins}")
    emit("".join(printable(line, 100_000) + "\n" for line in lines))


def _aligned(rows: list[list[str]]) -> list[str]:
    rows = [[printable(cell, 200) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
