"""Where pickles from version 0.1 look for the errors."""

from .core.errors import RunError, UsageError

__all__ = ["RunError", "UsageError"]
