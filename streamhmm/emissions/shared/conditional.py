"""The missing features of a Gaussian reading, given the others.

With the precision matrix P, and a centred reading c that has zeros where it is missing, the missing
features m have the covariance P[m, m]⁻¹ and the mean −P[m, m]⁻¹ P[m] c. Every state lacks the same
features of a reading, so `WIDE` states are worked out at once, one in each lane of a vector.
"""

import math
from typing import Any

import numpy as np

from ...compiled.arithmetic import larger, log
from ...compiled.jit import inlined, inner
from ...compiled.simd import WIDE, load, repeated, store

#: The parts of the scratch `lanes`. Each has a row of `WIDE` states for each entry of a matrix.
_MEAN, _PRECISION, _SWEPT, _PIVOTS, _CENTRED, _COLUMN, DOUBT = range(7)
_LOG_2PI = math.log(2 * math.pi)
#: A reading with a smaller share in a state adds nothing to it.
NO_SHARE = 1e-12


@inner
def any_missing(x: np.ndarray, first: int, count: int) -> bool:
    missing = 0
    for f in range(len(x)):
        readings = x[f, first:]
        for t in range(count):
            missing += readings[t] != readings[t]
    return missing > 0


@inlined
def room_for(d: int, count: int) -> tuple[Any, ...]:
    """Scratch for `count` readings: the lanes, and each missing value's place, mean and term."""
    lanes, places = (
        np.empty((DOUBT + 1, d * d, WIDE)),
        np.empty((3, (d + 1) * (count + 2)), np.intp),
    )
    terms = np.empty(d * count * WIDE)
    return lanes, places, np.empty((d * count, WIDE)), terms.reshape((d * count, WIDE)), terms


@inner
def take_states(table: np.ndarray, d: int, lanes: np.ndarray) -> None:
    """Put the first `WIDE` rows of a table into the lanes. With fewer, the last is repeated."""
    whitener, precision, doubt = lanes[_SWEPT], lanes[_PRECISION], lanes[DOUBT]
    for k in range(WIDE):
        row = table[k if k < len(table) else len(table) - 1]
        for f in range(d):
            lanes[_MEAN, f, k] = row[f]
            for g in range(f + 1):
                whitener[f * d + g, k] = row[d + d * d + f * d + g]
    for f in range(d):
        for g in range(f + 1):
            entry = repeated(0.0)
            store(doubt, f * d + g, 0, entry)
            for h in range(f, d):
                entry += load(whitener, h * d + f, 0) * load(whitener, h * d + g, 0)
            store(precision, f * d + g, 0, entry)
            store(precision, g * d + f, 0, entry)


@inlined
def _sweep(lanes: np.ndarray, d: int, absent: np.ndarray, m: int) -> None:
    """The lower triangle of −P[m, m]⁻¹, by the sweep operator. Its pivots give the determinant."""
    precision, swept, column = lanes[_PRECISION], lanes[_SWEPT], lanes[_COLUMN]
    for a in range(m):
        for b in range(a + 1):
            store(swept, a * m + b, 0, load(precision, absent[a] * d + absent[b], 0))
    for k in range(m):
        least = 1e-10 * load(precision, absent[k] * (d + 1), 0)
        pivot = larger(load(swept, k * m + k, 0), least)
        store(lanes[_PIVOTS], k, 0, pivot)
        inverse = 1.0 / pivot
        for a in range(m):
            store(column, a, 0, load(swept, a * m + k if a > k else k * m + a, 0))
        for a in range(m):
            factor = load(column, a, 0) * inverse
            for b in range(a + 1):
                store(swept, a * m + b, 0, load(swept, a * m + b, 0) - factor * load(column, b, 0))
        for a in range(m):
            store(swept, a * m + k if a > k else k * m + a, 0, load(column, a, 0) * inverse)
        store(swept, k * m + k, 0, 0.0 - inverse)


@inlined
def _sort_by_gaps(x: np.ndarray, first: int, count: int, places: np.ndarray) -> int:
    """Put the readings in `places[2]`, by how many values they lack. Returns how many lack none.

    Loops then keep their length from one reading to the next, so the processor can predict them.
    """
    gaps, starts, d = places[0], places[1], len(x)
    gaps[:count], starts[: d + 2] = 0, 0
    for f in range(d):
        readings = x[f, first:]
        for t in range(count):
            gaps[t] += readings[t] != readings[t]
    for t in range(count):
        starts[gaps[t] + 1] += 1
    for m in range(d):
        starts[m + 1] += starts[m]
    for t in range(count):
        places[2, starts[gaps[t]]] = t
        starts[gaps[t]] += 1
    return starts[0]


@inner
def condition(x: np.ndarray, first: int, count: int, shares: np.ndarray, room: Any) -> int:
    """List the missing values, with their means about each state's. Returns how many there are.

    `shares` has a row for each state that is being fitted, from the reading `first` on. Their
    covariances, so weighted, are added to `DOUBT`. With no rows, each value gets a term instead:
    a reading's terms turn the log-density of its completed form into that of the observed part.
    """
    lanes, places, means, terms, flat_terms = room
    precision, swept, doubt = lanes[_PRECISION], lanes[_SWEPT], lanes[DOUBT]
    centred, column, middle = lanes[_CENTRED], lanes[_COLUMN], lanes[_MEAN]
    d, cells, before = len(x), 0, 0
    for place in range(_sort_by_gaps(x, first, count, places), count):
        absent, m, t = places[0, cells:], 0, places[2, place]
        for f in range(d):
            value = x[np.uint64(f), np.uint64(first + t)]
            store(centred, f, 0, value - load(middle, f, 0))
            absent[np.uint64(m)] = f
            m += value != value
        share = 0.0
        for k in range(len(shares) if m == d else 0):
            share += shares[k, t]
        if m == d and share < NO_SHARE:
            continue
        # A sensor is often away for many readings on end.
        same = m == before
        for a in range(m if same else 0):
            same &= absent[a] == places[0, cells - m + a]
        if not same:
            _sweep(lanes, d, absent, m)
        for a in range(m):
            store(centred, absent[a], 0, repeated(0.0))
        for a in range(m):
            pull, row = repeated(0.0), absent[a] * d
            for f in range(d):
                pull += load(precision, row + f, 0) * load(centred, f, 0)
            store(column, a, 0, pull)
        for a in range(m):
            mean = repeated(0.0)
            for b in range(m):
                mean += load(swept, a * m + b if a > b else b * m + a, 0) * load(column, b, 0)
            store(means, cells + a, 0, mean)
            store(terms, cells + a, 0, load(lanes[_PIVOTS], a, 0))
            places[1, cells + a] = t
        for k in range(WIDE if len(shares) else 0):
            column[0, k] = shares[k, t] if k < len(shares) else 0.0
        for a in range(m if len(shares) else 0):
            for b in range(a + 1):
                entry, part = absent[a] * d + absent[b], load(swept, a * m + b, 0)
                store(doubt, entry, 0, load(doubt, entry, 0) - load(column, 0, 0) * part)
        cells, before = cells + m, m
    for k in range(0 if len(shares) else cells * WIDE):
        flat_terms[k] = 0.5 * (_LOG_2PI - log(flat_terms[k]))
    return cells
