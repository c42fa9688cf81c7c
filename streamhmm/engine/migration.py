"""Bring a saved model of an earlier version up to date. `storage.py` describes the tree."""

from typing import Any

import numpy as np

from ..emissions.categorical import BACKGROUND
from .resolve import evidence_of
from .stream import Stream


def from_version_1(tree: Any, arrays: np.ndarray) -> None:
    """Change the tree and its arrays in place."""
    stream = tree["fields"]
    options = stream.pop("settings")["fields"]
    stream["family"] = options.pop("family")
    name, values = (stream["family"]["fields"][key] for key in ("family", "values"))
    stream["options"] = {"type": "Options", "fields": {**options, "given": values is not None}}
    estimate = stream.pop("published")
    stream["estimate"] = estimate and {**estimate, "type": "Estimate"}

    for path in ("learner", "regimes"), ("resolver", "sums"), ("tracker",):
        holder = stream
        for step in path:
            holder = holder and holder[step] and holder[step]["fields"]
        if holder:
            scale = holder.pop("kind")["fields"]
            if name == "categorical":
                # Its outlier density was a constant of the kernel.
                arrays[scale["background"]["at"]] = BACKGROUND
            if holder.get("table") and holder["table"]["shape"][1] == 5 and name == "gaussian":
                # One feature had a table of its own: √(1 / 2σ²), then the peak.
                at, n = holder["table"]["at"], holder["table"]["shape"][0]
                table = arrays[at : at + 5 * n].reshape(n, 5)
                table[:, 2], table[:, 4] = table[:, 1] ** -0.5, table[:, 3]
            family = {"type": "Family", "fields": {"name": name}}
            holder["calibration"] = {"type": "Calibration", "fields": {"family": family, **scale}}


def add_evidence(stream: Stream) -> None:
    """Version 1 had no standard errors, so its parameters lack what those follow from."""
    if (estimate := stream.estimate) is not None:
        fit = estimate.parameters
        evidence = evidence_of(stream, fit.emissions, estimate.numbers, estimate.weights, True)
        fit._evidence = evidence._replace(by_moments=not stream.options.refine)
        assert isinstance(estimate.moment_parameters, type(fit))
        estimate.moment_parameters._evidence = evidence
