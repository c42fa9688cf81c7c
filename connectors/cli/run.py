"""`streamhmm run`."""

import os
import warnings
from contextlib import AbstractContextManager, nullcontext

from ..daemon.loop import Run
from ..daemon.runner import Runner
from ..daemon.settings import Settings, targets
from .signals import Stopper
from .summary import MOST_SHOWN, print_summary
from .terminal import say


def run_command(
    settings: Settings, as_json: bool, engine: str | None, state_dir: str | None, stopper: Stopper
) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
        if engine == "quix":
            from ..quix.worker import Worker

            run: Runner = Worker(settings, say, state_dir)
        else:
            run = Run(settings, say)
        stopper.run = run
        if stopper.signalled:  # and some library swallowed the exception while it was loading
            return
        to_stdout = "-" in targets(settings).values()
        # A bar would tangle with records, or with typing, on the same terminal.
        busy = (to_stdout and os.isatty(1)) or (settings.source == "-" and os.isatty(0))
        with _progress_bar(run) if os.isatty(2) and not busy else nullcontext():
            run.run(summarised=None if as_json else MOST_SHOWN)
        status, models = run.status, run.models
        counts = status.rows, status.skipped
        print_summary(*counts, models.items(), len(models), as_json, to_stdout, run.is_late)


def _progress_bar(run: Runner) -> AbstractContextManager[object]:
    from .progress import ProgressBar  # It takes a twentieth of a short run to import.

    return ProgressBar(run)
