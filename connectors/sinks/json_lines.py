"""One JSON record a line."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ..core.sink import Results, SinkOptions
from ..core.source import Notify
from .column_text import Part, joined, text_of
from .records import json_parts
from .rows import Rows
from .targets import FileTarget, open_target

#: From this many rows on, a file's lines are joined and written while the next are made. Neither
#: needs the GIL.
_BACKGROUND_ROWS = 2048
#: So many writes may wait, so that neither side stands still while the other has a slow moment.
_WAITING = 8


class JsonLinesSink:
    def __init__(self, path: str, options: SinkOptions, notify: Notify) -> None:
        self._target = open_target(path, options.mark, notify)
        self._background = ThreadPoolExecutor(1, "streamhmm-writing")
        self._writing: deque[Future[None]] = deque()

    def write(self, results: Results) -> None:
        parts = json_parts(results)
        if results.size >= _BACKGROUND_ROWS and isinstance(self._target, FileTarget):
            self._wait(leave=_WAITING)
            before = self._writing[-1] if self._writing else None
            self._writing.append(self._background.submit(self._write, parts, results.size, before))
        else:
            self._wait()
            self._write(parts, results.size)

    def write_rows(self, rows: Rows) -> None:
        self._target.write(b"\n".join([*rows.json(), b""]))

    def flush(self) -> Any:
        self._wait()
        return self._target.flush()

    def close(self) -> None:
        try:
            self._wait()
        finally:
            self._background.shutdown()
            self._target.close()

    def _write(self, parts: list[Part], size: int, before: Future[None] | None = None) -> None:
        if before is not None:
            before.result()  # Nothing is written after a hole.
        self._target.write(text_of(joined([*parts, b"\n"], size)))

    def _wait(self, leave: int = 0) -> None:
        """A write that failed stays first in line, so its error is raised at every call."""
        while self._writing and (len(self._writing) > leave or self._writing[0].done()):
            self._writing[0].result()
            self._writing.popleft()
