"""Warnings of readings that are accepted, but may not be taken as they were meant."""

import inspect
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


def warn(message: str) -> None:
    """A warning that points at the user's line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def by_position(features: Sequence[Hashable]) -> str:
    return (
        f"values without names are taken in the order {list(features)}, as the features are sorted "
        "by name; pass them by name, or set the order with the emissions' features="
    )


def misnamed(absent: Sequence[Hashable], unknown: Sequence[Hashable]) -> str:
    return (
        f"the readings lack {list(absent)}, which count as missing, and have {list(unknown[:20])}, "
        "which are not features of the model"
    )
