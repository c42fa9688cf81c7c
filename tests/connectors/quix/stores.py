"""One partition's step with a dict for Quix's store."""

from unittest.mock import MagicMock

import orjson

from streamhmm.connectors import Settings
from streamhmm.connectors.daemon.model_files import with_starts
from streamhmm.connectors.quix.partition_models import PartitionModels


class _State:
    def __init__(self, store, label):
        self._store, self._label = store, label.decode()

    def _name(self, name):
        return f"{self._label}|{name if isinstance(name, str) else name.decode()}"

    def get_bytes(self, name, default=None):
        return self._store.get(self._name(name), default)

    def set_bytes(self, name, data):
        self._store[self._name(name)] = data

    def get(self, name):
        return orjson.loads(self.get_bytes(name, b"null"))

    def set(self, name, value):
        self.set_bytes(name, orjson.dumps(value))

    def delete(self, name):
        self._store.pop(self._name(name), None)


def partition_models(store, on_bad=print, **options):
    """As a new worker, which has only `store`."""
    settings, starts = with_starts(Settings("-", **options))
    models = PartitionModels(MagicMock(), settings, "step", lambda *_: None, on_bad, starts)
    models.state = lambda _, label=b"": _State(store, label)
    return models
