"""Starting points for Baum–Welch: a model with one state more, one fewer, or drawn at random."""

import numpy as np

from ...input.window import Window
from ..statistics import Statistics
from .fitter import Details, Fitter

#: The parts of a split state start out this sticky. Symbols also try the opposite.
_STAY = 0.8
#: Fewer outliers than this are glitches, and get no state.
_FEWEST_OUTLIERS = 4
#: The length of the worst-explained stretch from which a state is seeded.
_BURST = 6
#: How many single readings seed a rare state.
_RARE_SEEDS = 6
#: Of more splits than this, only the most promising are tried on the whole window.
_MOST_SPLITS = 6


def grown(fitter: Fitter, model: Statistics, random: np.random.Generator) -> list[Statistics]:
    """Each state split in the family's ways, and new states for what is explained worst."""
    details, loose = fitter.details(model), model.loosened()
    stays = (_STAY, 1 - _STAY) if fitter.family._symbolic else (_STAY,)
    owners = _owners(fitter, model, details)
    splits = [
        (j, a, b, stay)
        for j, row in enumerate(model.floored(fitter.calibration))
        for a, b in fitter.family._splits(row, fitter.calibration, random)
        or _halves(fitter, owners == j)
        for stay in stays
    ]
    seeded = [
        loose.extended(fitter.family._seed(fitter.x[:, chosen], fitter.whole), len(chosen))
        for chosen in _unexplained(details)
    ]
    most = _MOST_SPLITS * len(stays)
    if len(splits) > most:
        gains = _local_gains(fitter, model, owners, splits)
        splits = [splits[k] for k in np.argsort(-gains, kind="stable")[:most]]
    return [loose.split(*split) for split in splits] + seeded


def _owners(fitter: Fitter, model: Statistics, details: Details) -> np.ndarray:
    """Each reading's state, or -1. An outlier goes to the state that finds it least unlikely."""
    owners = np.where(details.shares.max(axis=0) > 0.3, details.shares.argmax(axis=0), -1)
    if 2 * np.count_nonzero(details.outliers) > len(owners):
        table = fitter.calibration.tabulate(model.weights, model.values)
        nearest = fitter.calibration.log_densities(table, fitter.x).argmax(axis=0)
        owners[details.outliers] = nearest[details.outliers]
    return owners


def _halves(fitter: Fitter, owned: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Fits to two parts of a state's readings: low and high along each main axis, near and far."""
    x = fitter.x[:, owned]
    if x.shape[1] < 2:
        return [(fitter.whole, fitter.whole)]
    means = fitter.family._levels(fitter.family._seed(x, fitter.whole)[None]).means
    z = np.nan_to_num((x - means.T) / fitter.calibration.spreads[:, None]).clip(-5, 5)
    scores = np.linalg.eigh(z @ z.T)[1].T[:-4:-1] @ z
    parts = [*(scores > 0), np.abs(scores[0]) > np.abs(scores[0]).mean()]
    seed = fitter.family._seed
    return [(seed(x[:, ~part], fitter.whole), seed(x[:, part], fitter.whole)) for part in parts]


def rare(fitter: Fitter, model: Statistics) -> list[Statistics]:
    """A new state at each of the worst-explained readings, glitches apart."""
    details, loose, values = (
        fitter.details(model),
        model.loosened(),
        model.floored(fitter.calibration),
    )
    explained = details.shares.sum(axis=0) > 0.5
    worst = np.argsort(np.where(explained, details.log_likelihoods, np.inf), kind="stable")
    starts = []
    for t in worst[:_RARE_SEEDS]:
        row = fitter.family._seed(fitter.x[:, t : t + 1], fitter.whole)
        # One reading has no spread, so it borrows some from the state that it fell to.
        fitter.calibration.pool(row, values[details.shares[:, t].argmax()].copy(), 0.1)
        starts.append(loose.extended(row, _BURST))
    return starts


def _unexplained(details: Details) -> list[np.ndarray]:
    """Sets of readings that may belong to a missing state."""
    outliers, size = details.outliers, len(details.outliers)
    found = []
    paired = np.flatnonzero(outliers[1:] & outliers[:-1])
    in_runs = np.union1d(paired, paired + 1)
    if len(in_runs) >= _FEWEST_OUTLIERS:
        found.append(in_runs)
        if 4 * len(in_runs) > size:  # So many may be several regimes, but a few in a row are one.
            found.append(in_runs[len(in_runs) // 2 :][:_FEWEST_OUTLIERS])
    elif np.count_nonzero(outliers) >= _FEWEST_OUTLIERS:
        found.append(np.flatnonzero(outliers))
    if size > 4 * _BURST:
        usual = np.sort(details.log_likelihoods)[size // 2]
        known = np.where(details.shares.sum(axis=0) > 0.5, details.log_likelihoods, usual)
        worst = int(np.convolve(known, np.ones(_BURST), "valid").argmin())
        stretch = np.arange(worst, worst + _BURST)
        if not outliers[stretch].all():
            found.append(stretch[~outliers[stretch]])
    return found


def _local_gains(
    fitter: Fitter,
    model: Statistics,
    owners: np.ndarray,
    splits: list[tuple[int, np.ndarray, np.ndarray, float]],
) -> np.ndarray:
    """What each split gains on its own state's readings alone, which is cheap to find."""
    gains = np.full(len(splits), -np.inf)
    for j in range(model.n):
        own = np.flatnonzero(owners == j)
        if len(own) < 2 * _FEWEST_OUTLIERS:
            continue
        breaks = np.append(np.diff(own, prepend=-2) > 1, False)
        local = fitter.on(Window(fitter.x.take(own, axis=1), breaks, len(own)))
        alone = local.run(model.select([j]), 2)
        for k, (state, a, b, stay) in enumerate(splits):
            if state == j:
                parted = local.run(alone.model.loosened().split(0, a, b, stay), 8)
                gains[k] = parted.log_likelihood - alone.log_likelihood
    return gains


def shrunk(fitter: Fitter, model: Statistics) -> list[Statistics]:
    """Each state pooled with its nearest neighbour, and the rarest one left out."""
    distances = fitter.distances(model, model) + np.diag(np.full(model.n, np.inf))
    pairs = {(min(i, j), max(i, j)) for i, j in enumerate(distances.argmin(axis=1).tolist())}
    nearest = sorted(pairs, key=lambda pair: distances[pair])[:_MOST_SPLITS]
    rarest = model.without(int(model.weights.argmin()))
    return [model.merged(fitter.calibration, i, j) for i, j in nearest] + [rarest.loosened()]


def drawn(fitter: Fitter, n: int, random: np.random.Generator) -> Statistics:
    """States seeded from random stretches of the window, with random transitions."""
    size, rows = fitter.window.size, []
    for _ in range(n):
        length = int(random.integers(3, 13))
        first = int(random.integers(max(size - length, 0) + 1))
        rows.append(fitter.family._seed(fitter.x[:, first : first + length], fitter.whole))
    weight, stay = fitter.observed / n, random.choice([0.0, 0.5, 0.9])
    pairs = stay * np.eye(n + 1, n) + (1 - stay) * random.dirichlet(np.full(n, 2.0), n + 1)
    return Statistics(np.full(n, weight), np.array(rows), weight * pairs)
