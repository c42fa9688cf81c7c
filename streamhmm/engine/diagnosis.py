"""What is doubtful in a fit, from the quantities in the paper's error bounds (section 4)."""

import numpy as np

from ..diagnostics import Diagnostics
from ..inference.chain import mixing_time
from ..learning.learner import no_room
from .misfit import misfits
from .resolve import solved_resolver, unsolved_resolver
from .stream import Stream

#: Two states are alike if their rows of F or B differ by less than this, in total variation.
_ALIKE = 0.2
#: The error of Â grows as a high power of 1 / the smallest singular value.
_SINGULAR = 0.01
_FEW_READINGS = 30
#: Transitions are rough until the stream has lasted this many mixing times.
_MIXING_TIMES = 10


def diagnose(stream: Stream, solving: bool = True) -> Diagnostics | None:
    """Without `solving`, the solver's status is that of its last solve, which may be none."""
    if (estimate := stream.estimate) is None:
        return None
    resolver = solved_resolver(stream) if solving else unsolved_resolver(stream)
    parameters, numbers, weights = estimate.parameters, estimate.numbers, estimate.weights
    counts = np.zeros(len(parameters.stationary))
    counts[numbers] = weights
    shares = counts / counts.sum() if counts.sum() > 0 else parameters.stationary
    matrix, status = resolver.pair_matrix, resolver.solver.status
    singular = 0.0
    if matrix.shape[0] == len(numbers) <= matrix.shape[1] and np.isfinite(matrix).all():
        singular = float(np.linalg.svd(matrix, compute_uv=False)[-1])
    mixing = mixing_time(parameters.transitions[np.ix_(numbers, numbers)])

    warnings = [
        "states {} and {} cannot be told apart: fewer states may do".format(
            *sorted((numbers[i], numbers[j]))
        )
        for j in range(len(matrix))
        for i in range(j)
        if np.abs(matrix[i] - matrix[j]).sum() / 2 < _ALIKE
    ]
    if not warnings and singular < _SINGULAR:
        warnings.append("some states cannot be told apart from a blend of the others")
    if parameters.emissions._textured:
        warnings = []  # Textures are told apart by many readings, and the paper goes by one.
    if estimate.needless and not warnings:
        warnings.append(
            "states {} and {} cannot be told apart: one state fits their readings as well, so "
            "fewer states may do".format(*estimate.needless)
        )
    warnings += [
        f"state {number} rests on {weight:.0f} reading{'s' * (round(weight) != 1)}"
        for number, weight in sorted(zip(numbers, weights, strict=True))
        if weight < _FEW_READINGS
    ]
    if len(numbers) > 1 and mixing * _MIXING_TIMES > counts.sum() >= _FEW_READINGS:
        warnings.append("the states have changed only a few times, so the transitions are rough")
    if stream.learner is not None and stream.learner.crowded:
        warnings.append(no_room(len(counts)))
    if not status.startswith(("solved", "unsolved")):
        warnings.append(f"the last re-solve failed ({status}), and the model before it is kept")
    warnings += misfits(stream)
    return Diagnostics(
        counts,
        shares,
        singular,
        float(shares[numbers].min()),
        mixing,
        status,
        resolver.solver.iterations,
        estimate.count,
        tuple(warnings),
        stream.regimes.choice if stream.regimes else "",
    )
