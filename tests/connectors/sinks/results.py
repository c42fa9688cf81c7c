"""Results made up for the sinks' tests."""

from dataclasses import replace

import numpy as np

from streamhmm.connectors.core.sink import Results

KEYS = [None, "", "=1+1", "<b>", 'a"b', "line\nbreak", "\x1b[31m", "é,%b\\"]


def made_up(size, seed=0, **changes):
    rng = np.random.default_rng(seed)
    probabilities = rng.dirichlet(np.ones(3), size)
    holes = np.where(rng.random(size) < 0.2, np.nan, 1)
    results = Results(
        keys=KEYS,
        key_index=np.arange(size) % len(KEYS),
        columns={"flow": rng.normal(size=size) * holes, "heat": rng.normal(size=size) * 1e-9},
        layouts=[("flow", "heat")],
        layout_index=np.zeros(size, int),
        uniform=True,
        times=np.datetime64("2024-03-01T10:00:00", "ns") + np.arange(size) * 500_000_000,
        zoned=np.ones(size, bool),
        partitions=rng.integers(6, size=size),
        offsets=np.arange(size) + 2**40,
        states=probabilities.argmax(axis=1),
        probabilities=probabilities,
        n_states=np.full(size, 3),
        anomaly_scores=rng.random(size),
        log_likelihoods=-rng.random(size) * holes,
        changed=np.ones(size, bool),
    )
    return replace(results, **changes)
