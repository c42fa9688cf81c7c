"""Whether two sets of readings are two humps of the histogram, or parts of one."""

import numpy as np

from .noise import filled, median

#: Two humps are distinct if the histogram between them falls below this share of the lower one.
#: Two equal normal humps are then a little over 3 standard deviations apart.
_VALLEY = 0.6
#: The histogram is smoothed over this share of the gap between the humps, and has so many bins.
_SMOOTHING, _BINS = 0.1, 48
#: A step takes at most so many readings, is so many times a usual move, and covers this much of
#: the gap between the levels.
_SPAN, _SUDDEN, _OF_GAP = 8, 6.0, 0.3
_LONG_STAY = 40


def merged_humps(x: np.ndarray, labels: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """Join states, the least distinct first, until a valley parts every two. `floors` smooth it."""
    x = filled(x) if len(x) > 1 else x
    complete = ~np.isnan(x).any(axis=0)
    groups = {j: x[:, (labels == j) & complete] for j in np.unique(labels[complete]).tolist()}
    depths = {
        (i, j): _valley(groups[i], groups[j], floors) for j in groups for i in groups if i < j
    }
    labels = np.where(np.isin(labels, list(groups)), labels, min(groups, default=0))
    while depths and max(depths.values()) > _VALLEY:
        i, j = max(depths, key=depths.__getitem__)
        labels[labels == j], groups[i] = i, np.hstack([groups[i], groups.pop(j)])
        depths = {
            pair: _valley(groups[pair[0]], groups[pair[1]], floors) if i in pair else depth
            for pair, depth in depths.items()
            if j not in pair
        }
    return np.unique(labels, return_inverse=True)[1]


def are_stepped(x: np.ndarray, labels: np.ndarray, i: int, j: int) -> bool:
    """Whether the stream comes to these humps and leaves them in steps. A wanderer drifts over."""
    before, after, x = labels[:-_SPAN], labels[_SPAN:], filled(x)
    moves = np.abs(x[:, _SPAN:] - x[:, :-_SPAN])
    stays = [moves[:, (before == k) & (after == k)] for k in (i, j)]
    crossings = moves[:, (before != after) & np.isin(before, (i, j)) & np.isin(after, (i, j))]
    if not all(part.size for part in (*stays, crossings)):
        return False
    # A machine may be restless when on, so its steps are judged by its quiet state. But where it
    # comes and goes all the time, those are the pulses of one rhythm.
    changes = np.count_nonzero((labels[1:] == i) != (labels[:-1] == i))
    lasting = stays[0].shape[1] + stays[1].shape[1] > _LONG_STAY * changes
    usual = (np.minimum if lasting else np.maximum)(*(np.quantile(part, 0.75, 1) for part in stays))
    gaps = np.array([median(series[labels == i]) - median(series[labels == j]) for series in x])
    steps = np.quantile(crossings, 0.75, axis=1)
    return bool(((steps > _SUDDEN * usual) & (steps > _OF_GAP * np.abs(gaps))).any())


def _valley(a: np.ndarray, b: np.ndarray, floors: np.ndarray) -> float:
    """The deepest point between two sets, as a share of the lower peak; over 1 where none is."""
    low, high = (np.array([median(series) for series in part]) for part in (a, b))
    # Each feature has a say by how well it tells the two apart.
    spreads = floors.copy()
    for part, centre in (a, low), (b, high):
        spreads += [median(np.abs(series)) for series in part - centre[:, None]]
    apart = ((high - low) / spreads).clip(-1e50, 1e50)
    if not apart.any():
        return 3.0
    line = apart / spreads / (apart @ apart)
    places = (line @ (np.hstack([a, b]) - low[:, None]) + 0.5) * (_BINS / 2)
    counts = np.bincount(places[(places >= 0) & (places < _BINS)].astype(int), minlength=_BINS)
    width = max(_SMOOTHING, 1.25 * float(np.linalg.norm(line * floors))) * _BINS / 2
    bins = np.arange(_BINS)
    heights = np.exp(-0.5 * ((bins[:, None] - bins) / width) ** 2) @ counts
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    depth = float(((heights + 1) / (rims + 1))[_BINS // 4 : -_BINS // 4].min())
    return depth if depth < 1 else 1 + 1 / (1 + float(apart @ apart))
