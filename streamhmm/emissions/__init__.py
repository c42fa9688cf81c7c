"""The distributions that states draw their readings from, one family a file."""

from importlib import import_module
from typing import Any

#: Each family's name, as `--emissions` takes it, and its class, in the file of that name. They are
#: imported when first used, since `streamhmm --help` has no need of Numba.
FAMILIES = {
    "auto": "Auto",
    "gaussian": "Gaussian",
    "poisson": "Poisson",
    "categorical": "Categorical",
    "gamma": "Gamma",
    "student-t": "StudentT",
    "negative-binomial": "NegativeBinomial",
    "switches": "Switches",
    "correlated-noise": "CorrelatedNoise",
    "moving-baseline": "MovingBaseline",
    "increments": "Increments",
    "autoregressive": "Autoregressive",
}


def family_named(name: str) -> Any:
    """The class of a family."""
    return getattr(import_module(f".{name.replace('-', '_')}", __name__), FAMILIES[name])


def __getattr__(attribute: str) -> Any:
    for name, class_name in FAMILIES.items():
        if class_name == attribute:
            return family_named(name)
    raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
