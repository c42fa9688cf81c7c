"""The loop of `streamhmm run`, inside another program."""

import logging
from collections.abc import Callable
from typing import Any

from streamhmm import Parameters

from ..core.text import printable
from .json_summary import summarise
from .loop import Run
from .settings import Settings

_logger = logging.getLogger("streamhmm")


class Daemon:
    """Reads a source, keeps a model for each key, and hands on a record for each reading.

    It installs no signal handler and prints nothing: notes and warnings go to the logger
    `streamhmm`. `run` and the callbacks are in the caller's thread; `stop` and `parameters` can be
    used from any thread, at any time.

    Parameters
    ----------
    settings
        The source and the options.
    on_record
        Called with each record, as a dict. If it raises, so does `run`, and a resumed run calls it
        again for every record since the last checkpoint.
    on_event
        Called in the same way with each event, as the dict that `--events` writes.

    Examples
    --------
    >>> from river.datasets import WaterFlow
    >>> records = []
    >>> summary = Daemon(Settings(WaterFlow().path), on_record=records.append).run()
    >>> len(records), records[0]["reading"]
    (1268, {'Water flow [l/s]': 100.59})
    """

    def __init__(
        self,
        settings: Settings,
        on_record: Callable[[dict[str, Any]], object] | None = None,
        on_event: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        self._run = Run(settings, log, on_record, on_event)
        self._used = False

    def run(self) -> dict[str, Any]:
        """Read to the end or until stopped, and return the summary that `--json` prints.

        A failure raises `RunError`. A daemon runs once.

        >>> from river.datasets import WaterFlow
        >>> Daemon(Settings(WaterFlow().path)).run()["rows"]
        1268
        """
        if self._used:
            raise RuntimeError("a Daemon runs once; build another, with a checkpoint to go on")
        self._used = True
        self._run.run()
        run, status = self._run, self._run.status
        return summarise(status.rows, status.skipped, run.models.items(), run.is_late)

    def stop(self) -> None:
        """Ask `run` to finish what it has read, checkpoint and return. This does not wait.

        >>> from river.datasets import WaterFlow
        >>> daemon = Daemon(Settings(WaterFlow().path, follow=True), lambda record: daemon.stop())
        >>> daemon.run()["rows"] > 0
        True
        """
        self._run.stop()

    @property
    def parameters(self) -> dict[str | None, Parameters | None]:
        """Each key's current parameters, or None before its first fit.

        >>> from river.datasets import WaterFlow
        >>> daemon = Daemon(Settings(WaterFlow().path, states=2))
        >>> summary = daemon.run()
        >>> daemon.parameters[None].transitions.shape
        (2, 2)
        """
        return {
            name: None if (model := key.model) is None else model.parameters
            for name, key in self._run.models.copy().items()
        }


def log(level: str, sentence: str) -> None:
    _logger.log(logging.WARNING if level == "warning" else logging.INFO, "%s", printable(sentence))
