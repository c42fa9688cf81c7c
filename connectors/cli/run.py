"""`streamhmm run`."""

import os
import warnings
from contextlib import nullcontext
from typing import TYPE_CHECKING

from ..daemon.settings import Settings
from .progress import progress_bar
from .signals import stopping
from .summary import MOST_SHOWN, print_summary
from .terminal import announce_compiling, say

if TYPE_CHECKING:
    from ..daemon.loop import Run
    from ..quix.worker import Worker


def run_command(
    settings: Settings, as_json: bool, engine: str | None, state_dir: str | None
) -> None:
    with stopping() as stopper, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
        run = _build(settings, engine, state_dir)

        def stop() -> bool:
            run.stop()
            return run.reading

        stopper.stop = stop
        if stopper.signalled:  # and some library swallowed the exception while it was loading
            return
        to_stdout = settings.output == "-"
        # A bar would tangle with records, or with typing, on the same terminal.
        busy = (to_stdout and os.isatty(1)) or (settings.source == "-" and os.isatty(0))
        with progress_bar(run.status, stopper) if os.isatty(2) and not busy else nullcontext():
            run.run(summarised=None if as_json else MOST_SHOWN)
        status, models = run.status, run.models
        print_summary(status.rows, status.skipped, models.items(), len(models), as_json, to_stdout)


def _build(settings: Settings, engine: str | None, state_dir: str | None) -> "Run | Worker":
    from streamhmm.compiling import on_first_compile

    on_first_compile(announce_compiling)
    if engine == "quix":
        from ..quix.worker import Worker

        return Worker(settings, say, state_dir)
    from ..daemon.loop import Run

    return Run(settings, say)
