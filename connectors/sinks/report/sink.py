"""`--report FILE.html`: one page, needing nothing else, that shows what each model found."""

import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from streamhmm import HMM

from ...core.errors import RunError
from ...core.sink import Results
from .history import History


class ReportSink:
    """Remembers a bounded part of the stream, and writes the page when the run ends.

    A run that fails leaves an earlier page as it was.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._history = History()
        # Found out now, and not at the end of a long run.
        if self.path.is_dir():
            raise RunError(f"cannot write the report {self.path}: it is a folder")
        self._store(None)

    def write(self, results: Results) -> None:
        self._history.add(results)

    def flush(self) -> None:
        """A report is no part of a checkpoint: each run's page shows its own readings."""

    def finish(self, models: Mapping[str | None, HMM]) -> None:
        """Take the final models, already re-solved. Not called if the run fails."""
        from .page import render

        self._store(render(self._history, models))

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
