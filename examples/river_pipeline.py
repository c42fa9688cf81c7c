"""State probabilities as features in a river pipeline.

A machine is either idle or busy, and stays so for a while. Its sensor is too noisy to say which
from one reading, but the readings so far say it well.
"""

import numpy as np
from river import evaluate, linear_model, metrics, preprocessing

from streamhmm.river import HMMTransformer


def main() -> None:
    random = np.random.default_rng(0)
    busy = np.cumsum(random.random(10_000) < 0.01) % 2 == 1
    vibration = random.normal(1.5 * busy)
    stream = [({"vibration": x}, y) for x, y in zip(vibration.tolist(), busy.tolist(), strict=True)]

    steps = {"raw reading": preprocessing.StandardScaler(), "HMM states": HMMTransformer()}
    for name, step in steps.items():
        pipeline = step | linear_model.LogisticRegression()
        accuracy = evaluate.progressive_val_score(stream, pipeline, metrics.Accuracy())
        print(f"{name}: {accuracy.get():.1%} right")


if __name__ == "__main__":
    main()
