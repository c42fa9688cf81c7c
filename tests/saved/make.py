"""Writes a small saved model of each kind, and a fleet: `python -m tests.saved.make`.

Run it once for each new format version. The files of earlier versions are never written again.
"""

import warnings
from pathlib import Path

import numpy as np

from streamhmm import HMM, Categorical, Gaussian, Poisson
from streamhmm.engine import storage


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

if __name__ == "__main__":
    from tests.test_fleet import sample_fleet

    warnings.simplefilter("ignore")
    for name, (make, form, size) in KINDS.items():
        model = make()
        model.learn_many(form(readings(0, size)))
        model.save(Path(__file__).with_name(f"{name}-{storage.VERSION}.hmm"))
    sample_fleet().save(Path(__file__).with_name(f"fleet-{storage.FLEET_VERSION}.fleet"))
