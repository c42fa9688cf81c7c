"""Libraries that are installed only on request."""

from importlib import import_module

from .errors import RunError


def require(module: str, extra: str, what: str) -> None:
    try:
        import_module(module)
    except ImportError:
        raise RunError(f"{what} needs an extra: pip install 'streamhmm[{extra}]'") from None
