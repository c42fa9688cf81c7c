"""The progress bar."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..core.text import counted
from . import terminal
from .signals import Stopper

if TYPE_CHECKING:
    from ..core.status import Status

#: A run that is over sooner never shows a bar, nor loads the library for it.
_DELAY_SECONDS = 0.5
_REFRESH_SECONDS = 0.2


@contextmanager
def progress_bar(status: "Status", stopper: Stopper) -> Iterator[None]:
    """Draw `status` on standard error from another thread, and wipe it at the end."""
    over = threading.Event()
    painter = threading.Thread(target=_paint, args=(status, stopper, over), daemon=True)
    painter.start()
    try:
        yield
    finally:
        over.set()
        painter.join()


def _paint(status: "Status", stopper: Stopper, over: threading.Event) -> None:
    if over.wait(_DELAY_SECONDS):
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}"),
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        terminal.printers.append(lambda line: console.out(line, highlight=False))
        try:
            task, last = bar.add_task("", total=None), False
            while not last:
                last = over.is_set()
                # Just short of the total, or the clock would stop while a followed source waits.
                total = status.total + 1e-6 if status.total else None
                text = _counts(status) + ("; stopping" if stopper.signalled else "")
                bar.update(task, description=text, completed=status.done, total=total)
                bar.refresh()
                over.wait(_REFRESH_SECONDS)
        finally:
            terminal.printers.pop()


def _counts(status: "Status") -> str:
    parts = [counted(status.rows, "row")]
    if status.keys > 1:
        parts.append(counted(status.keys, "key"))
    if status.skipped:
        parts.append(f"{status.skipped:,} skipped")
    return ", ".join(parts)
