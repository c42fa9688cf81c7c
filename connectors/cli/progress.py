"""The progress bar."""

from collections.abc import Iterable

from rich import progress
from rich.console import Console, RenderableType

from ..core.text import counted
from ..daemon.runner import Runner


class ProgressBar(progress.Progress):
    """Shows a run on standard error during a `with` block. Other lines land above it."""

    def __init__(self, run: Runner) -> None:
        self._run = run
        super().__init__(
            progress.BarColumn(bar_width=24),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}"),
            console=Console(stderr=True, soft_wrap=True),
            refresh_per_second=5,
            transient=True,
            redirect_stdout=False,
        )
        self.add_task("", total=None)

    def get_renderables(self) -> Iterable[RenderableType]:
        status = self._run.status
        text = counted(status.rows, "row")
        text += f", {status.keys:,} keys" if status.keys > 1 else ""
        text += f", {status.skipped:,} skipped" if status.skipped else ""
        text += "; stopping" if self._run.stopped else ""
        # Just short of the total, or the clock would stop while a followed source waits.
        total = status.total + 1e-6 if status.total else None
        for task in self.task_ids:
            self.update(task, description=text, completed=status.done, total=total)
        return super().get_renderables()
