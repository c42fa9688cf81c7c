"""Which state of one fit is which state of another."""

import numpy as np


def assign(distances: np.ndarray) -> dict[int, int]:
    """Pair rows with columns, the nearest first, leaving out infinite distances.

    An optimal assignment would break up a perfect pair to spare a poor one, and a state that has
    not moved must keep its number.
    """
    pairs: dict[int, int] = {}
    for flat in np.argsort(distances, axis=None, kind="stable").tolist():
        row, column = divmod(flat, distances.shape[1])
        if distances[row, column] < np.inf and row not in pairs and column not in pairs.values():
            pairs[row] = column
    return pairs
