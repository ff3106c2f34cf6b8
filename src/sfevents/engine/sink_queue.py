"""One sink in one run: the tasks that wait for it, its threads, and whether it is still up."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from sfevents.errors import SinkError
from sfevents.ledger.ledger import Ledger
from sfevents.sinks.base import Destination, Parcel
from sfevents.tools.disk import Rename

T = TypeVar("T")

# In bytes of JSON, for the tasks that have not ended. Several threads need more to stay busy.
_ROOM_FOR_A_THREAD = 4 * 2**20
_MOST_ROOM = 16 * 2**20


class _Task(NamedTuple):
    work: Callable[[], Any]
    future: Future[Any]
    size: int


class SinkQueue:
    """Only tasks run on the sink's threads. They never touch the ledger."""

    def __init__(self, sink: Destination, ledger: Ledger) -> None:
        self.sink = sink
        self.failure: str | None = None
        self.noted_floors: dict[str, int] = {}
        """What the sink's own note says that `archive` has removed."""
        self.tasks = 0
        """How many it has been given."""
        self._ledger = ledger
        self._staging: str | None = None
        self._waiting: SimpleQueue[_Task | None] = SimpleQueue()
        self._unfinished: list[_Task] = []
        self._threads: list[threading.Thread] = []
        self._settling: deque[tuple[str, list[Rename], Future[None]]] = deque()

    def open_parcel(self) -> Parcel:
        return self.sink.open_parcel(self.tag())

    def tag(self) -> str:
        """For this run's hidden files in the sink. It is on record before any of them exists."""
        self._staging = self._staging or self._ledger.begin_staging(self.sink.identity)
        return self._ledger.tag(self._staging)

    def submit(self, work: Callable[[], T], size: int = 0) -> Future[T]:
        """It never waits for room: the loop does that, before it reads on."""
        task = _Task(work, Future(), size)
        self.tasks += 1
        if not self.sink.threads:
            self._carry_out(task, catching=Exception)
            return task.future
        if not self.unfinished:
            self.sink.note_progress()  # the time that it was idle is not held against it
        self._unfinished.append(task)
        self._waiting.put(task)
        if len(self._threads) < min(self.sink.threads, len(self._unfinished)):
            self._threads.append(threading.Thread(target=self._serve, name="sfevents", daemon=True))
            self._threads[-1].start()
        return task.future

    def _serve(self) -> None:
        while task := self._waiting.get():
            self._carry_out(task, catching=BaseException)
            del task  # or its pages would be kept until the next one comes
            if self._waiting.empty():
                self.sink.rest()

    def _carry_out(self, task: _Task, catching: type[BaseException]) -> None:
        try:
            result = task.work()
        except catching as error:
            if isinstance(error, SinkError):  # any other ends only the delivery that met it
                self.give_up(self.sink.explain(error))
            task.future.set_exception(error)
        else:
            self.sink.note_progress()
            task.future.set_result(result)

    @property
    def unfinished(self) -> list[Future[Any]]:
        self._unfinished = [task for task in self._unfinished if not task.future.done()]
        return [task.future for task in self._unfinished]

    @property
    def is_up(self) -> bool:
        return not self.sink.is_cancelled.is_set()

    @property
    def is_full(self) -> bool:
        has_work_in_hand = len(self.unfinished) > self.sink.threads
        room = min(self.sink.threads * _ROOM_FOR_A_THREAD, _MOST_ROOM)
        return has_work_in_hand and sum(task.size for task in self._unfinished) >= room

    @property
    def seconds_stalled(self) -> float:
        return time.monotonic() - self.sink.moved_at if self.unfinished else 0

    def give_up(self, failure: str | None = None) -> None:
        """What is under way may still end, and count. Waiting writes are skipped."""
        self.failure = self.failure or failure
        self.sink.is_cancelled.set()

    def publish(self, renames: list[Rename]) -> None:
        """A task, for renames that the ledger has on record."""
        self.sink.warnings += self.sink.publish(renames)

    def settle(self) -> None:
        """Finish recorded renames, then remove other leftovers: dead runs', or at the end ours."""
        for staging, renames in self._ledger.stagings(self.sink.identity).items():
            task = partial(self._tidy, self._ledger.tag(staging), renames)
            self._settling.append((staging, renames, self.submit(task)))

    def _tidy(self, tag: str, renames: list[Rename]) -> None:
        self.publish(renames)
        self.sink.discard(tag)

    def record(self) -> None:
        """Tell the ledger what has been settled."""
        while self._settling and self._settling[0][2].done():
            staging, renames, tidying = self._settling.popleft()
            try:
                tidying.result()
            except Exception as error:
                self.give_up(self.sink.explain(error))
            else:
                self._ledger.renamed(self.sink.identity, renames)
                self._ledger.end_staging(staging, self.sink.identity)

    def close(self) -> None:
        """The sink is closed after its last task, and then its threads end."""
        self.submit(partial(self._close_after, self.unfinished))
        for _ in self._threads:
            self._waiting.put(None)

    def _close_after(self, earlier: list[Future[Any]]) -> None:
        wait(earlier)
        try:
            self.sink.close()
        except Exception as error:
            self.failure = self.failure or self.sink.explain(error)
