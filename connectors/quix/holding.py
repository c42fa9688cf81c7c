"""A step of a dataframe that takes many messages at once, while more are waiting to be read.

Quix gives a step one message at a time, and has no way for it to hand on results later. So this
wraps three undocumented calls of the application's loop, and hands on all that is held before the
application waits for a message, commits, or gains or loses a partition. No offset is ever
committed ahead of its results, and they come in their order and with their message's context.
"""

import logging
import time
from collections.abc import Callable, Iterable
from contextvars import Context, copy_context
from typing import Any, NamedTuple

from quixstreams.core.stream.functions.base import StreamFunction

from streamhmm.collector import collector_paused

from .internals import unsupported

#: A run that stops after a count of outputs is exact if no message gives more than this many.
_OUTPUTS = 16
#: No more is held than has lately taken this long, since later steps may be slow, and a
#: transaction has a time limit.
_SECONDS = 0.5


class Held(NamedTuple):
    #: What the step made of the message as it came, since another branch may change the value.
    kept: Any
    key: Any
    timestamp: int
    headers: Any
    context: Context
    #: As the consumer read it, for the application's `on_processing_error`.
    row: Any


Keep = Callable[[Any, Any, int], Any]
Handle = Callable[[list[Held]], Iterable[tuple[Held, Any]]]


def apply_to_many(sdf: Any, keep: Keep, handle: Handle, most: int) -> Any:
    """A new dataframe, of the values that `handle` gives for up to `most` messages at a time.

    `keep` gets each message's value, key and timestamp as it comes.
    """
    try:
        context = sdf.processing_context
        if (loop := getattr(context, "streamhmm_loop", None)) is None:
            loop = context.streamhmm_loop = _Loop(context)
        step = _Step(loop, keep, handle, most)
        step.stream = sdf.stream.add_function(step)
        loop.steps.append(step)
        return sdf.__dataframe_clone__(stream=step.stream)
    except AttributeError as error:
        raise unsupported(error) from None


class _Step(StreamFunction):
    expand = True
    stream: Any

    def __init__(self, loop: "_Loop", keep: Keep, handle: Handle, most: int) -> None:
        super().__init__(handle)
        self._loop, self._keep, self._handle = loop, keep, handle
        self.most = most
        self.held: list[Held] = []

    def get_executor(self, *children: Any) -> Any:
        self._emit = self._resolve_branching(*children)
        return self._hold if self.most > 1 and _may_fall_behind(self.stream) else self._pass_on

    def _hold(self, value: Any, key: Any, timestamp: int, headers: Any) -> None:
        if self._loop.app is None:
            return self._pass_on(value, key, timestamp, headers)
        kept = self._keep(value, key, timestamp)
        self.held.append(Held(kept, key, timestamp, headers, copy_context(), self._loop.row))
        self._loop.count += 1

    def _pass_on(self, value: Any, key: Any, timestamp: int, headers: Any) -> None:
        kept = self._keep(value, key, timestamp)
        for one, result in self._handle([Held(kept, key, timestamp, headers, Context(), None)]):
            self._emit(result, one.key, one.timestamp, one.headers)

    def release(self) -> None:
        held, self.held, loop, emit = self.held, [], self._loop, self._emit
        for (_, key, timestamp, headers, context, row), result in self._handle(held):
            loop.row = row
            try:
                context.run(emit, result, key, timestamp, headers)
            except Exception as error:
                first = row[0] if isinstance(row, list) else row
                if not loop.app._on_processing_error(
                    error, first, logging.getLogger("quixstreams")
                ):
                    raise


def _may_fall_behind(stream: Any) -> bool:
    """Not if the steps after this one meet the others: in a join, or in Quix's keyed state."""
    tree, later = stream.full_tree(), {stream}
    for node in tree:  # Parents come first.
        if later.intersection(node.parents):
            if node.is_merged():
                return False
            later.add(node)
    return len({node in later for node in tree if _is_stateful(node)}) < 2


def _is_stateful(node: Any) -> bool:
    code = getattr(node.func.func, "__code__", None)
    return code is not None and code.co_qualname.startswith("_as_stateful.")


class _Loop:
    """Stands between an application and its consumer and commits, for all its holding steps."""

    def __init__(self, context: Any) -> None:
        #: In the order in which they were added, so each is after those that feed it.
        self.steps: list[_Step] = []
        self.app: Any = None
        self.row: Any = None
        #: How many messages are held, and how many may be.
        self.count, self._most = 0, 1.0
        self._failure: BaseException | None = None
        self._context, consumer = context, context.consumer
        self._subscribe, consumer.subscribe = consumer.subscribe, self.subscribe
        self._poll_row, consumer.poll_row = consumer.poll_row, self.poll_row
        self._commit, context.commit_checkpoint = context.commit_checkpoint, self.commit

    def subscribe(self, topics: Any, on_assign: Any, on_revoke: Any, on_lost: Any) -> None:
        """A run begins. The application commits by itself when partitions are revoked."""

        def after_release(callback: Any) -> Any:
            def call(*arguments: Any) -> None:
                if not self.app._failed:
                    self._release()
                callback(*arguments)

            return call

        self.app, self._failure, self.count, self._most = on_assign.__self__, None, 0, 1.0
        for step in self.steps:
            step.held.clear()
        self._subscribe(topics, after_release(on_assign), on_revoke, after_release(on_lost))

    def poll_row(self, timeout: float | None = None, buffered: bool = False) -> Any:
        row = self._poll_row(0, buffered) if self.count else None
        if row is None:
            self._release()
            row = self._poll_row(timeout, buffered)
        self.row = row
        return row

    def commit(self, force: bool = False, revoking: bool = False) -> None:
        """The loop calls it after every message."""
        due = force or self._context.checkpoint.expired()
        if due or self.count >= self._most:
            self._release()
        if due:
            self._commit(force=True, revoking=revoking)

    def _release(self) -> None:
        # The application may have swallowed it, if it came from within a poll.
        if self._failure is not None:
            raise self._failure
        if not (count := self.count):
            return
        # A batch makes many objects that die with it, and searching them costs a fifth of the time.
        start = time.monotonic()
        try:
            with collector_paused():
                for step in self.steps:
                    if step.held:
                        step.release()
        except BaseException as error:
            self._failure = error
            raise
        run, seconds = self.app._run_tracker, time.monotonic() - start
        run.timeout_refresh()
        limits: list[float] = [step.most for step in self.steps if step.most > 1]
        limits += [max(2 * count, self._most), count * _SECONDS / max(seconds, 1e-9)]
        if run._max_count:
            limits.append((run._max_count - run._collector.count) // _OUTPUTS)
        self.count, self._most = 0, min(limits)
