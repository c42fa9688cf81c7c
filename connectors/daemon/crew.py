"""Spreads the keys of a batch over the cores."""

import os
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from . import errands
from .errands import Errand, Job
from .helper import Helper, Lost, has_room_for
from .stepping import Stepper

_MOST_CORES = 4
#: Threads only queue for the GIL, unless a key has this many readings in a batch or its work takes
#: this long, as a challenge does. Then most of the time is spent in kernels.
_THREADED_READINGS, _THREADED_SECONDS = 2048, 0.02
#: A helper is started when this many keys of a batch are due for a fit, and one more for each so
#: many. It takes a second and 200 MB, so it is let go after this many idle seconds.
_WORTH_A_HELPER, _WORTH_ANOTHER, _IDLE_SECONDS = 64, 2000, 60.0
#: The most keys in an errand. Toward the end of a batch they are fewer, so that all end together.
_ERRAND = 16


class Crew:
    """Threads, which suffice while the work is in kernels, and with `processes` also helpers."""

    def __init__(self, processes: bool) -> None:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        self._cores = min(len(cores) if cores else os.cpu_count() or 1, _MOST_CORES)
        self._pool = ThreadPoolExecutor(2 * self._cores, "streamhmm-models")
        self._most_helpers = self._cores - 1 if processes else 0
        self._helpers: list[Helper] = []
        self._needed_at = 0.0

    def run(self, stepper: Stepper | None, jobs: list[Job]) -> None:
        """`errands.do` for each job. No result depends on who does it."""
        light: deque[Job] = deque()
        heavy: deque[Job] = deque()
        for job in jobs:
            fitting = job[0].fits_within(None if stepper is None else job[2] - job[1])
            (heavy if fitting else light).append(job)
        self._hire(len(heavy))
        others: list[Future[None]] = []
        if len(heavy) > 2:
            for helper in 2 * self._helpers:
                others.append(self._pool.submit(self._send, helper, stepper, heavy))
        long = sum(stop - start for _, start, stop in jobs) >= _THREADED_READINGS * len(jobs)
        for job in _take(light, heavy):
            if long and not others and (light or heavy):
                for _ in range(self._cores - 1):
                    others.append(self._pool.submit(_work, stepper, light, heavy))
            began = time.perf_counter()
            errands.do(stepper, job)
            long = time.perf_counter() - began > _THREADED_SECONDS
        for other in others:
            other.result()
        _work(stepper, heavy)  # what a lost helper gave back

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._dismiss()

    def _hire(self, fits: int) -> None:
        if fits >= _WORTH_A_HELPER:
            self._needed_at = time.monotonic()
            wanted = min(1 + fits // _WORTH_ANOTHER, self._most_helpers)
            while len(self._helpers) < wanted and has_room_for(len(self._helpers) + 1):
                try:
                    self._helpers.append(Helper())
                except OSError:
                    self._most_helpers = wanted = 0
        if not self._most_helpers or time.monotonic() - self._needed_at > _IDLE_SECONDS:
            self._dismiss()

    def _dismiss(self) -> None:
        while self._helpers:
            self._helpers.pop().close()

    def _send(self, helper: Helper, stepper: Stepper | None, waiting: deque[Job]) -> None:
        jobs: list[Job] = []
        try:
            while waiting:
                if not helper.is_ready(0.005):
                    continue
                with suppress(IndexError):
                    for _ in range(min(len(waiting) // 6 + 1, _ERRAND)):
                        jobs.append(waiting.pop())
                if jobs:
                    errands.finish(stepper, jobs, *helper.run(Errand.of(stepper, jobs)))
                    jobs = []
        except Lost:
            # Whatever ended it, such as a want of memory, could end the next.
            self._most_helpers = 0
            waiting.extend(jobs)


def _work(stepper: Stepper | None, *queues: deque[Job]) -> None:
    for job in _take(*queues):
        errands.do(stepper, job)


def _take(*queues: deque[Job]) -> Iterator[Job]:
    for queue in queues:
        with suppress(IndexError):  # Another thread may take the last at any time.
            while True:
                yield queue.popleft()
