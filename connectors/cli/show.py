"""`streamhmm show`."""

from contextlib import closing

from ..core.errors import RunError
from ..daemon.checkpoint import CheckpointReader
from ..daemon.journal import restore
from ..daemon.keyed_models import KeyedModels
from ..daemon.settings import ModelOptions
from .summary import MOST_SHOWN, print_summary
from .terminal import say


def show_command(path: str, as_json: bool) -> None:
    """Each model is re-solved as at the end of a run. The file is left as it is."""
    models = KeyedModels(ModelOptions(), say)
    with closing(CheckpointReader(path)) as checkpoint:
        state, count = checkpoint.state(), checkpoint.count()
        for name, error in restore(checkpoint, models, None if as_json else MOST_SHOWN).items():
            whose = "the model" if name is None else f"the model of key {name}"
            raise RunError(f"{whose} in {checkpoint.path} cannot be read: {error}")
    for key in models.by_key.values():
        key.resolve()
    rows, skipped = (0, 0) if state is None else (state.rows, state.skipped)
    print_summary(rows, skipped, models.by_key.items(), count, as_json)
