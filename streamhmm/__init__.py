"""A hidden Markov model that learns from a stream, in constant time and memory per reading."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .emissions.auto import Auto
    from .emissions.autoregressive import Autoregressive
    from .emissions.categorical import Categorical
    from .emissions.correlated_noise import CorrelatedNoise
    from .emissions.gamma import Gamma
    from .emissions.gaussian import Gaussian
    from .emissions.increments import Increments
    from .emissions.moving_baseline import MovingBaseline
    from .emissions.negative_binomial import NegativeBinomial
    from .emissions.poisson import Poisson
    from .emissions.student_t import StudentT
    from .emissions.switches import Switches
    from .fleet import Fleet
    from .model import HMM
    from .parameters import Parameters

__all__ = [
    "HMM",
    "Auto",
    "Autoregressive",
    "Categorical",
    "CorrelatedNoise",
    "Fleet",
    "Gamma",
    "Gaussian",
    "Increments",
    "MovingBaseline",
    "NegativeBinomial",
    "Parameters",
    "Poisson",
    "StudentT",
    "Switches",
]

# Numba takes a while to import, and `streamhmm --help` has no need of it.
_HOMES = {"Fleet": "fleet", "HMM": "model", "Parameters": "parameters"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'streamhmm' has no attribute {name!r}")
    home = importlib.import_module(f".{_HOMES.get(name, 'emissions')}", __name__)
    globals()[name] = getattr(home, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
