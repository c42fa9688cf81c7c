"""Live alerts for a washer that fills, washes and drains, always in that order."""

import numpy as np

from streamhmm import HMM

FILL, WASH, DRAIN = 40.0, 300.0, 120.0


def watts() -> tuple[np.ndarray, dict[int, str]]:
    """Simulated readings, and where each fault begins."""
    random = np.random.default_rng(0)
    levels = np.tile(np.repeat([FILL, WASH, DRAIN], [20, 60, 20]), 120)
    levels[9050] = 2000
    levels[10_050:10_070] = FILL
    levels[11_030:11_080] = 220
    faults = {9050: "a spike", 10_050: "it fills in mid-wash", 11_030: "the motor runs weak"}
    return random.normal(levels, 5), faults


def main() -> None:
    readings, faults = watts()
    model = HMM()
    for t, power in enumerate(readings):
        verdict = model.track_one({"power": power})
        if verdict.anomaly_score >= 0.99 and not model.warming_up:
            print(f"alert at reading {t}, {power:.0f} W: {faults.get(t, 'no fault')}")


if __name__ == "__main__":
    main()
