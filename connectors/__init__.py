"""Everything that touches the outside: sources, sinks, the daemon and the command.

The names below are public; the modules under this package are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.errors import RunError, UsageError

if TYPE_CHECKING:
    from .daemon.daemon import Daemon
    from .daemon.settings import Settings
    from .quix.dataframe import track_dataframe

__all__ = ["Daemon", "RunError", "Settings", "UsageError", "track_dataframe"]

# Loaded at first use, so that `streamhmm --help` waits for no numerical library.
_HOMES = {
    "Daemon": ".daemon.daemon",
    "Settings": ".daemon.settings",
    "track_dataframe": ".quix.dataframe",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
