"""Runs reads side by side and yields their steps. The caller's thread makes all decisions."""

import math
import queue
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from sfevents.errors import Error, SalesforceError, StoppedError
from sfevents.salesforce.api import GROUP_BYTES, QUERIES_IN_A_COMPOSITE, Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.replies import (
    ENDS_THE_RUN,
    ResultGoneError,
    UnavailableError,
    WindowTooBigError,
)
from sfevents.sources.base import Read, Source, Step
from sfevents.sources.problems import Problem

_TICK = 0.1
_OUTAGES_IN_A_ROW = 8
_HELD_BYTES = 40 * 2**20  # of replies that wait for a newer one, when order matters
_ASK_ALONE = object()


class Strategy(NamedTuple):
    pages_a_read: float
    splits_a_step: float
    """Each split can waste a call, so splits are earned by pages read."""
    in_order: bool = False
    first_reply_only: bool = False


THROUGHPUT = Strategy(pages_a_read=16, splits_a_step=0.2)
NEWEST_FIRST = Strategy(pages_a_read=1.95, splits_a_step=0.5, in_order=True)
SAMPLE = Strategy(pages_a_read=0, splits_a_step=0, first_reply_only=True)


class Reader:
    """Iterating yields None now and then while it waits, so that the caller stays in control."""

    def __init__(
        self,
        api: Api,
        reads: Iterable[Read],
        strategy: Strategy = THROUGHPUT,
        is_wanted: Callable[[Read], bool] = lambda read: True,
    ) -> None:
        self._api = api
        self._strategy = strategy
        self._is_wanted = is_wanted
        self._waiting = deque(reads)
        self._planned = set(self._waiting)
        self._grouped: set[Read] = set()
        self._running: dict[Read, threading.Thread] = {}
        self._finished: queue.SimpleQueue[tuple[Read, Any]] = queue.SimpleQueue()
        self._ready: list[tuple[int, Step]] = []
        self._steps: Counter[Source] = Counter()
        self._splits: Counter[Source] = Counter()
        self._dropped: set[Source] = set()
        self._trial: Read | None = None
        self._progress = 0
        self._outages = 0
        self._fatal: BaseException | None = None

    def __iter__(self) -> Iterator[Step | None]:
        if self._api.has_answers:
            self._start_the_answered()
        while self._waiting or self._running or self._ready:
            self._launch()
            if self._next_ready() is None:
                self._collect()
                self._launch()
            at = self._next_ready()
            yield None if at is None else self._ready.pop(at)[1]
        if self._fatal:
            raise self._fatal

    def close(self) -> None:
        """A worker that is waiting for the org cannot be woken, and ends when its reply comes."""
        self._api.close()
        deadline = time.monotonic() + 1
        for thread in self._running.values():
            thread.join(max(0, deadline - time.monotonic()))

    def _start_the_answered(self) -> None:
        """Reads whose first pages were asked for ahead take no place in another call."""
        answered = [read for read in self._waiting if self._api.has_answer(read.opening_query())]
        if answered := list(filter(self._is_wanted, answered)):
            self._waiting = deque(read for read in self._waiting if read not in answered)
            self._start(answered)

    def _next_ready(self) -> int | None:
        if not self._ready or not self._strategy.in_order:
            return 0 if self._ready else None
        if self._fatal:  # what is held may lie beyond a hole
            self._ready.clear()
            return None
        at = max(range(len(self._ready)), key=lambda at: (self._ready[at][0], -at))
        newer = (read.span.stop > self._ready[at][0] for read in (*self._waiting, *self._running))
        return None if any(newer) else at

    def _idle_workers(self) -> int:
        return self._api.gate.width - len(set(self._running.values()))

    def _launch(self) -> None:
        if self._fatal:
            self._waiting.clear()
        if self._strategy.in_order:
            self._waiting = deque(sorted(self._waiting, key=lambda read: -read.span.stop))
        if sum(step.page.size for _, step in self._ready if step.page) >= _HELD_BYTES:
            self._launch_only_the_newest()
            return
        self._split()
        while self._idle_workers() > 0 and (group := self._next_group()):
            self._start(group)

    def _launch_only_the_newest(self) -> None:
        """It must go on, or what is held behind it could never be handed over."""
        reads = (*self._waiting, *self._running)
        newest = max(reads, key=lambda read: read.span.stop, default=None)
        if self._next_ready() is None and newest in self._waiting and self._idle_workers() > 0:
            self._start([self._waiting.popleft()])

    def _next_group(self) -> list[Read]:
        """The first read that may start, with a few more if their queries can share a call."""
        first = self._pop_first(self._may_start)
        if first is None:
            return []
        group = [first]
        while self._may_share(first) and len(group) < QUERIES_IN_A_COMPOSITE:
            room = GROUP_BYTES - sum(read.expected_bytes for read in group)
            other = self._pop_first(partial(self._fits_into, room))
            if other is None:
                break
            group.append(other)
        return group

    def _fits_into(self, room: int, read: Read) -> bool:
        return self._may_share(read) and read.expected_bytes <= room and self._is_allowed(read)

    def _pop_first(self, is_fit: Callable[[Read], bool]) -> Read | None:
        """Reads that nobody wants any longer are dropped on the way."""
        for read in list(self._waiting):
            if read.source in self._dropped or not self._is_wanted(read):
                self._waiting.remove(read)
            elif is_fit(read):
                self._waiting.remove(read)
                return read
        return None

    def _may_share(self, read: Read) -> bool:
        return read.shares_calls and self._api.can_group is not False

    def _may_start(self, read: Read) -> bool:
        return self._is_allowed(read) and not self._awaits_company(read)

    def _awaits_company(self, read: Read) -> bool:
        """A query that a shared call has led to waits, since that call may lead to more."""
        if read in self._planned or not (self._grouped and self._may_share(read)):
            return False
        return sum(map(self._may_share, self._waiting)) < QUERIES_IN_A_COMPOSITE

    def _is_allowed(self, read: Read) -> bool:
        # Until one composite call has worked, a second might be wasted too.
        is_on_trial = self._api.can_group is None and self._trial in self._running
        return not (self._is_crowded(read.source) or (is_on_trial and self._may_share(read)))

    def _is_crowded(self, source: Source) -> bool:
        if source.is_struggling and any(read.source is source for read in self._running):
            return True
        family = source.entry.family
        workers = {w for read, w in self._running.items() if read.source.entry.family is family}
        return len(workers) >= (family.most_at_once or math.inf)

    def _split(self) -> None:
        helpers = self._idle_workers() - len(self._waiting)
        if helpers <= 0 or self._fatal or self._strategy.first_reply_only:
            return
        reads = [
            read
            for read in (*self._waiting, *self._running)
            if not read.source.entry.family.most_at_once
        ]
        if not reads:
            return
        longest = max(reads, key=lambda read: read.calls_left() or 0)
        source = longest.source
        earned = self._api.gate.width - 1 + int(self._steps[source] * self._strategy.splits_a_step)
        parts = longest.split(
            min(helpers, earned - self._splits[source]), self._strategy.pages_a_read
        )
        self._splits[source] += len(parts)
        self._waiting.extend(parts)

    def _start(self, group: list[Read]) -> None:
        self._planned.difference_update(group)
        self._grouped.update(group if group[1:] else ())
        for read in group:
            read.shares_calls = False
        if len(group) > 1 and self._api.can_group is None:
            self._trial = group[0]
        thread = threading.Thread(target=self._work, args=[group], name="sfevents", daemon=True)
        self._running.update(dict.fromkeys(group, thread))
        thread.start()

    def _work(self, group: list[Read]) -> None:
        """Runs on a worker. Each outcome is what `fetch` returned, or the error that it raised."""
        try:
            openings: list[Any] = [None]
            if len(group) > 1:
                pages = self._api.query_each([read.opening_query() or "" for read in group])
                openings = [page or _ASK_ALONE for page in pages]
        except SalesforceError as error:
            openings = [error if isinstance(error, ENDS_THE_RUN) else _ASK_ALONE] * len(group)
        except BaseException as error:
            openings = [error] * len(group)
        for read, opening in zip(group, openings, strict=True):
            self._finished.put((read, self._fetch(read, opening)))

    def _fetch(self, read: Read, opening: Any) -> Any:
        try:
            fetchable = opening is None or isinstance(opening, Body)
            return read.fetch(self._api, opening) if fetchable else opening
        except BaseException as error:
            return error

    def _collect(self) -> None:
        """One at a time: a page that is delivered right after decoding is still in the cache."""
        try:
            read, outcome = self._finished.get(bool(self._running), _TICK)
        except queue.Empty:
            return
        del self._running[read]
        self._grouped.discard(read)
        try:
            self._take_in(read, outcome)
        except ENDS_THE_RUN as error:
            if self._fatal is None or isinstance(self._fatal, StoppedError):
                self._fatal = error
        except Error as error:
            self._recover(read, error)

    def _take_in(self, read: Read, outcome: Any) -> None:
        if isinstance(outcome, BaseException):
            raise outcome
        if outcome is not _ASK_ALONE:
            newest = read.span.stop
            step = read.advance(outcome)
            self._ready.append((newest, step))
            self._waiting.extendleft(reversed(step.reads))
            self._steps[read.source] += bool(step.page)
            if step.page or step.complete:
                self._progress += 1
                self._outages = 0
            if read.done or (self._strategy.first_reply_only and read.has_sampled):
                return
        self._waiting.appendleft(read)

    def _recover(self, read: Read, error: Error) -> None:
        if (successors := read.recover(error, self._progress)) is not None:
            self._waiting.extendleft(reversed(successors))
            return
        problem = Problem.of(read.source.name, error, read.span)
        if isinstance(error, UnavailableError):
            self._outages += 1
            if self._outages >= _OUTAGES_IN_A_ROW:
                self._fatal = self._fatal or error
        elif not isinstance(error, WindowTooBigError | ResultGoneError):
            if read.source in self._dropped:
                return
            self._dropped.add(read.source)  # its other reads would fail alike
            problem = read.source.explain(error, self._api)
        self._ready.append((read.span.stop, Step(read.source, read.span, problem=problem)))
