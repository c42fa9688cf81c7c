"""`--report FILE.html`: one page, needing nothing else, that shows what each model found."""

import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamhmm import HMM

from ...core.errors import RunError
from ...core.sink import Results
from ...core.source import SourceOptions
from ...decode.roles.explain import describe_columns
from ..views.tally import Tally
from .history import History

_MOST_LEFT_OUT = 1000


class ReportSink:
    """Remembers a bounded part of the stream, and writes the page when the run ends.

    A run that fails leaves an earlier page as it was.
    """

    def __init__(self, path: str | os.PathLike[str], source: str) -> None:
        self.path, self._source = Path(path), source
        self._left_out: dict[str, str] = {}
        self._layout: object = None
        self._history = History()
        # Found out now, and not at the end of a long run.
        if self.path.is_dir():
            raise RunError(f"cannot write the report {self.path}: it is a folder")
        self._store(None)

    def write(self, results: Results) -> None:
        self._history.add(results)

    def forget(self, keys: list[str | None]) -> None:
        self._history.forget(keys)

    def note_layout(self, layout: Any) -> None:
        """Hear how a batch was read, as `Batch.layout` has it."""
        if layout is not None and layout is not self._layout:
            self._layout = layout
            for name, role, reason in describe_columns(layout, SourceOptions()):
                if role != "left out":
                    self._left_out.pop(name, None)
                elif len(self._left_out) < _MOST_LEFT_OUT:
                    self._left_out[name] = reason

    def flush(self) -> None:
        """A report is no part of a checkpoint: each run's page shows its own readings."""

    def finish(self, models: Mapping[str | None, tuple[HMM, Tally | None]]) -> None:
        """Take the final models, already re-solved. Not called if the run fails."""
        from .page import render

        self._store(render(self._history, models, self._source, self._left_out))

    def close(self) -> None:
        self._history = History()

    def _store(self, page: str | None) -> None:
        """Replace the file in one step; with no page, only try whether that would work."""
        target = self.path.resolve()
        draft = target.with_name(f".streamhmm-{secrets.token_hex(4)}.tmp")
        try:
            if target.exists() and not target.is_file():  # a pipe or a device is not replaced
                if page is not None:
                    target.write_text(page, encoding="utf-8")
                return
            draft.write_text(page or "", encoding="utf-8")
            if page is not None:
                draft.replace(target)
        except OSError as error:
            raise RunError(f"cannot write the report {self.path}: {error.strerror}") from None
        finally:
            with suppress(OSError):
                draft.unlink()
