"""One JSON record a line."""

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


class JsonLinesSink:
    def __init__(self, path: str, options: SinkOptions, notify: Notify) -> None:
        self._target = open_target(path, options.mark, notify)
        self._background = ThreadPoolExecutor(1, "streamhmm-writing")
        self._writing: Future[None] | None = None

    def write(self, results: Results) -> None:
        parts = json_parts(results)
        self._wait()
        if results.size >= _BACKGROUND_ROWS and isinstance(self._target, FileTarget):
            self._writing = self._background.submit(self._write, parts, results.size)
        else:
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

    def _write(self, parts: list[Part], size: int) -> None:
        self._target.write(text_of(joined([*parts, b"\n"], size)))

    def _wait(self) -> None:
        """A failure is raised again at every call, so that nothing is written after a hole."""
        if self._writing is not None:
            self._writing.result()
