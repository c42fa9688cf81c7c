"""The distributions that states draw their readings from, one family a file."""

from .base import Emissions
from .categorical import Categorical
from .gaussian import Gaussian
from .poisson import Poisson

FAMILIES: dict[str, type[Emissions]] = {
    family._name: family for family in (Gaussian, Poisson, Categorical)
}
