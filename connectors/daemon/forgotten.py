"""What a run says of the keys that `--forget-after` has dropped."""

from streamhmm.settings import FIRST_FIT

from ..core.source import Notify
from ..core.text import counted
from .key_model import KeyModel

#: A warning takes this many keys that were forgotten before their first fit, and half of all.
_MANY_UNFITTED = 10


class Forgotten:
    def __init__(self) -> None:
        self._count = self._unfitted = 0
        self._warned = False

    def add(self, key: KeyModel) -> None:
        self._count += 1
        self._unfitted += key.model is None or key.model.parameters is None

    def warn_if_early(self, notify: Notify) -> None:
        """During the run, since a service may never reach its end."""
        if not self._warned and self._unfitted >= max(_MANY_UNFITTED, self._count / 2):
            self._warned = True
            notify(
                "warning",
                f"--forget-after keeps dropping keys before their first fit, at {FIRST_FIT} "
                "readings; it should be well above the time between a key's readings",
            )

    def tell(self, notify: Notify) -> None:
        """At the end of the run."""
        if count := self._count:
            early = f", {self._unfitted:,} of them before a first fit" if self._unfitted else ""
            again = "; a key that returned counts each time" * (count > 1)
            notify("note", f"--forget-after dropped {counted(count, 'key')}{early}{again}")
