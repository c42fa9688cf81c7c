"""`streamhmm show`."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

from ..core.errors import RunError
from ..daemon.checkpoint import CheckpointReader
from ..daemon.key_model import KeyModel
from ..daemon.settings import ModelOptions
from .summary import print_summary
from .terminal import say


def show_command(path: str, as_json: bool) -> None:
    with closing(CheckpointReader(path)) as checkpoint:
        state = checkpoint.state()
        rows, skipped = (0, 0) if state is None else (state.rows, state.skipped)
        print_summary(rows, skipped, _models(checkpoint), checkpoint.count(), as_json)


def _models(checkpoint: CheckpointReader) -> Iterator[tuple[str | None, KeyModel]]:
    """One at a time, each re-solved as at the end of a run. The file is left as it is."""
    for name, data in checkpoint.models():
        try:
            key = KeyModel.loads(data, ModelOptions(), partial(say, "warning"))
        except ValueError as error:
            whose = "the model" if name is None else f"the model of key {name}"
            raise RunError(f"{whose} in {checkpoint.path} cannot be read: {error}") from None
        key.resolve()
        yield name, key
