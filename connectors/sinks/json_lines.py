"""One JSON record a line."""

from typing import Any

from ..core.sink import Results, SinkOptions
from ..core.source import Notify
from .records import json_lines
from .rows import Rows
from .targets import open_target


class JsonLinesSink:
    def __init__(self, path: str, options: SinkOptions, notify: Notify) -> None:
        self._target = open_target(path, options.mark, notify)

    def write(self, results: Results) -> None:
        self._target.write(json_lines(results))

    def write_rows(self, rows: Rows) -> None:
        self._target.write(b"\n".join([*rows.json(), b""]))

    def flush(self) -> Any:
        return self._target.flush()

    def close(self) -> None:
        self._target.close()
