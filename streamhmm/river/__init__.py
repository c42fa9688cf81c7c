"""The model behind river's other base classes."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .anomaly_detector import HMMAnomalyDetector
    from .drift_detector import HMMDriftDetector
    from .forecaster import HMMForecaster
    from .transformer import HMMTransformer

__all__ = ["HMMAnomalyDetector", "HMMDriftDetector", "HMMForecaster", "HMMTransformer"]

# `river.time_series` takes over a second to import, and only the forecaster needs it.
_HOMES = {
    "HMMAnomalyDetector": "anomaly_detector",
    "HMMDriftDetector": "drift_detector",
    "HMMForecaster": "forecaster",
    "HMMTransformer": "transformer",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
