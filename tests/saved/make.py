"""Writes small saved models of each kind and family, and a fleet: `python -m tests.saved.make`.

Run it once for each new format version. The files of earlier versions are never written again.
"""

import warnings
import zipfile
from pathlib import Path

import numpy as np

from streamhmm import HMM, Categorical, Gaussian, Parameters, Poisson
from streamhmm.engine import storage
from streamhmm.model import dumps
from tests.emissions.examples import EXAMPLES


def readings(first, end):
    """Two regimes. The noise is from NumPy's legacy generator, whose output will never change."""
    noise = np.random.RandomState(0).normal(size=end)[first:]
    return 3 + 20.0 * (np.arange(first, end) // 25 % 2) + noise


KINDS = {
    "unfitted": (lambda: HMM(), lambda x: {"flow": x}, 40),
    "gaussian": (lambda: HMM(half_life=200), lambda x: {"flow": x}, 700),
    "features": (lambda: HMM(2), lambda x: {"a": x, "b": x * 1000 % 1}, 150),
    "given": (lambda: HMM(None, Gaussian([3, 23], [1, 1]), refine=False), lambda x: x, 150),
    "poisson": (lambda: HMM(2, Poisson()), lambda x: np.abs(x).round(), 150),
    "symbols": (lambda: HMM(2, Categorical()), lambda x: np.where(x > 13, "on", "off"), 150),
}
#: A named model of each family, as it learned and as it then judged, frozen.
FAMILIES = Path(__file__).with_name(f"families-{storage.VERSION}.zip")
ONE_OF_EACH = {example.emissions._name: example for example in reversed(EXAMPLES.values())}


def truth_of(family):
    stay = ONE_OF_EACH[family].stay
    return Parameters([[stay, 1 - stay], [1 - stay, stay]], ONE_OF_EACH[family].emissions)


def size_of(family):
    """About thirty stays."""
    return round(30 / (1 - ONE_OF_EACH[family].stay))


def write_families(archive):
    for family, example in ONE_OF_EACH.items():
        model, size = HMM(2, type(example.emissions)()), size_of(family)
        model.learn_many((x := truth_of(family).sample(size + 20, seed=1))[:size])
        model.name_states({0: "zero", 1: "one"})
        frozen = HMM.from_model(model, frozen=True)
        frozen.track_many(x[size:])
        archive.writestr(f"{family}.hmm", dumps(model))
        archive.writestr(f"{family}-frozen.hmm", dumps(frozen))


if __name__ == "__main__":
    from tests.test_fleet import sample_fleet

    warnings.simplefilter("ignore")
    for name, (make, form, size) in KINDS.items():
        model = make()
        model.learn_many(form(readings(0, size)))
        model.save(Path(__file__).with_name(f"{name}-{storage.VERSION}.hmm"))
    with zipfile.ZipFile(FAMILIES, "w", zipfile.ZIP_DEFLATED) as made:
        write_families(made)
    sample_fleet().save(Path(__file__).with_name(f"fleet-{storage.FLEET_VERSION}.fleet"))
