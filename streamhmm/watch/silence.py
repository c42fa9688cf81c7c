"""Which keys have stopped reporting, by a clock made from the readings of the others.

A partition's clock counts time that has *passed*: each reading moves it on by the step since the
same key's last one. So a key whose own clock is set wrong moves it like any other, and one key is
enough to keep it going. How long a key may stay away is learned on that clock too.
"""

from typing import Any

import numpy as np

from ..compiled.jit import inlined, kernel

#: Seconds on the partition's clock, the soonest that any key is due, and the shortest usual step
#: of a key that still reports. Then the last reading's key and time; how many keys it has; and the
#: last pause in a key's times that this clock did not see, with whether it has been told.
PARTITION = np.dtype(
    [
        *(("clock", "<f8"), ("due", "<f8"), ("tick", "<f8")),
        *(("key", "<i8"), ("time", "<i8"), ("keys", "<i8")),
        *(("paused_at", "<i8"), ("pause_told", "<i8")),
    ]
)
#: A key's last time, and the time that the others had then. On the partition's clock: when it was
#: heard, when it is due, its usual absence and its longest. Then its usual and longest step in its
#: own times, how many steps it has made, its partition (−1 at first), and whether it is silent.
KEY = np.dtype(
    [
        *(("time", "<i8"), ("site_time", "<i8"), ("heard", "<f8"), ("due", "<f8")),
        *(("absence", "<f4"), ("longest_absence", "<f4"), ("step", "<f4"), ("longest_step", "<f4")),
        *(("steps", "<i4"), ("partition", "<i2"), ("silent", "<i2")),
    ]
)
#: A sign: its kind, the reading that raised it, the key, the stream's time, the key's last time,
#: and its usual step.
SIGN = np.dtype([*((n, "<i8") for n in ("kind", "row", "key", "time", "last")), ("step", "<f8")])
#: PAUSED is the return of a whole partition, and ALONE that of a partition's only key.
SILENT, RESUMED, PAUSED, ALONE = range(4)
NO_TIME = -(2**63)

#: A key is silent after this many usual intervals, this many times its longest, and these seconds.
_USUAL, _LONGEST, LEAST_SECONDS = 10.0, 3.0, 5.0
#: The steps that show its interval. A usual one is a mean of about the last so many.
FEWEST_STEPS, _MEMORY = 8, 32
#: A silence makes the longest interval grow by no more than this, and each reading fades it.
_GROWTH, _FADE = 1.5, 0.9998
#: One reading moves the clock by at most this many ticks, since the quickest key would have spoken.
_MOST_TICKS = 3.0


@inlined
def _patience(usual: float, longest: float) -> float:
    return max(_USUAL * usual, _LONGEST * longest, LEAST_SECONDS)


def patience(keys: np.ndarray) -> np.ndarray:
    """In seconds of their own times, how long these keys may say nothing."""
    seconds = np.maximum(_USUAL * keys["step"], _LONGEST * keys["longest_step"])
    return seconds.clip(LEAST_SECONDS).astype(float)


@inlined
def _seconds(later: int, earlier: int) -> float:
    """Two times can be further apart than a whole number holds."""
    return ((later >> 1) - (earlier >> 1)) * 2e-9


@inlined
def _write(signs: np.ndarray, at: int, kind: int, row: int, k: int, time: int, key: Any) -> int:
    sign = signs[at]
    sign.kind, sign.row, sign.key, sign.time = kind, row, k, time
    sign.last, sign.step = key.time, key.step
    return at + 1


@kernel
def listen(
    partitions: np.ndarray,
    keys: np.ndarray,
    partition_of: np.ndarray,
    key_of: np.ndarray,
    times: np.ndarray,
    signs: np.ndarray,
) -> int:
    """Take readings, and return how many signs they raised: at most one a key and two a reading."""
    raised = 0
    for row in range(len(times)):
        p, k, time = partition_of[row], key_of[row], times[row]
        site, key = partitions[p], keys[k]
        if key.partition != p:
            if key.partition < 0 and time == NO_TIME:
                continue
            if key.partition < 0:
                key.time = time
            else:
                partitions[key.partition].keys -= 1
            key.partition, key.heard, site.keys = p, site.clock, site.keys + 1
        time = key.time if time == NO_TIME else time  # It is still a sign of life.
        step, knows = _seconds(time, key.time), key.steps >= FEWEST_STEPS
        jumped = knows and step > _patience(key.step, key.longest_step)
        waited = site.clock - key.heard
        if key.silent:
            raised = _write(signs, raised, RESUMED, row, k, time, key)
        elif jumped and site.keys == 1:
            raised = _write(signs, raised, ALONE, row, k, time, key)
        elif jumped and waited < step / 2:
            # One key may have had its clock set. It takes a second to show that all were away.
            if not key.time < site.paused_at <= time + (time - key.time) // 2:
                site.paused_at, site.pause_told = time, 0
            elif not site.pause_told:
                site.pause_told = 1
                raised = _write(signs, raised, PAUSED, row, k, time, key)
        ahead = (key.step if jumped else step) - waited
        if ahead > 0:
            site.clock += min(ahead, _MOST_TICKS * site.tick)

        absence = site.clock - key.heard
        if key.silent and not jumped:
            key.longest_absence = absence  # Its readings come in bursts, and none was lost.
        if step > 0:
            key.steps = min(key.steps + 1, _MEMORY)
            if knows:
                bound = _patience(key.absence, key.longest_absence)
                absence = absence if absence < bound else _GROWTH * key.longest_absence
            step = _GROWTH * key.longest_step if jumped else step
            key.step += (step - key.step) / key.steps
            key.absence += (absence - key.absence) / key.steps
            key.longest_step = max(_FADE * key.longest_step, step)
            key.longest_absence = max(_FADE * key.longest_absence, absence)
        key.time, key.site_time, key.heard, key.silent, key.due = time, time, site.clock, 0, np.inf
        if key.steps >= FEWEST_STEPS:
            key.due = site.clock + _patience(key.absence, key.longest_absence)
            site.due, site.tick = min(site.due, key.due), min(site.tick, key.step)
            if site.key != k and _seconds(time, site.time) > _USUAL * key.step and not jumped:
                key.site_time = site.time
        if site.clock > site.due:
            # Of two readings in a row, one may be from a clock that is behind.
            raised = _call_the_roll(partitions, p, keys, row, max(time, site.time), signs, raised)
        site.key, site.time = k, time
    return raised


@inlined
def _call_the_roll(
    partitions: np.ndarray,
    p: int,
    keys: np.ndarray,
    row: int,
    time: int,
    signs: np.ndarray,
    raised: int,
) -> int:
    site = partitions[p]
    site.due = site.tick = np.inf
    for k in range(len(keys)):
        key = keys[k]
        if key.partition != p or key.silent or key.steps < FEWEST_STEPS:
            continue
        if site.clock > key.due:
            waited, later = site.clock - key.heard, _seconds(time, key.site_time)
            # A file may hold one key after another, or a key may send its backlog. Time then
            # passes, but has not come to this key's next reading.
            if later > _patience(key.step, key.longest_step) / 2:
                agrees = later < 2 * waited or abs(_seconds(time, key.time)) < 2 * waited
                now = time if agrees else key.time + int(waited * 1e9)
                key.silent, raised = 1, _write(signs, raised, SILENT, row, k, now, key)
                continue
            key.due = site.clock + waited / 8
        site.due, site.tick = min(site.due, key.due), min(site.tick, key.step)
    return raised
