"""Print the summary, as JSON or for a person."""

import io
import json
import sys
from collections.abc import Callable, Iterable
from itertools import islice

from rich.console import Console

from ..core.text import counted
from ..daemon.json_summary import summarise
from ..daemon.key_model import KeyModel
from .model_tables import describe
from .terminal import emit

#: A person gets this many models; JSON has them all.
MOST_SHOWN = 20


def print_summary(
    rows: int,
    skipped: int,
    models: Iterable[tuple[str | None, KeyModel]],
    n_models: int,
    as_json: bool,
    error_stream: bool = False,
    is_late: Callable[[], bool] = bool,
) -> None:
    """Once it `is_late`, the remaining models go without their standard errors."""
    if as_json:
        summary = summarise(rows, skipped, models, is_late)
        emit(json.dumps(summary, allow_nan=False) + "\n", error_stream)
        return
    stream = sys.stderr if error_stream else sys.stdout
    page, terminal = io.StringIO(), stream is not None and stream.isatty()
    console = Console(
        file=page,
        force_terminal=terminal,
        width=None if terminal else 1000,  # never fold a table in a file
        markup=False,
        emoji=False,
        highlight=False,
    )
    heading = f"{counted(rows, 'row')} read" + (f", {skipped:,} skipped" if skipped else "")
    console.print(heading + (f"; {n_models:,} keys" if n_models > 1 else ""))
    for name, key in islice(models, MOST_SHOWN):
        for part in describe(name, key, is_late()):
            console.line()
            console.print(part, crop=False)
    if n_models > MOST_SHOWN:
        console.print(f"\nand {counted(n_models - MOST_SHOWN, 'more key')}; --json lists all")
    emit("".join(line.rstrip() + "\n" for line in page.getvalue().splitlines()), error_stream)
