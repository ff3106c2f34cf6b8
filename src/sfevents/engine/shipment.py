"""A delivery's parcels on their way: open, handed to the sink, durable, and then on record."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from sfevents.engine.assignment import Assignment
from sfevents.engine.sink_queue import SinkQueue
from sfevents.ledger.stream import Commit
from sfevents.records import fingerprints
from sfevents.records.page import Page
from sfevents.sinks.base import Parcel, Sealed
from sfevents.sinks.dead_letters import DeadLetterFolder
from sfevents.tools.spans import ALL_TIME, Bookmarks, Span, Spans

_OPEN_PARCELS = 24
_EVENTS_IN_A_PARCEL = 250_000  # their receipts wait in memory


@dataclass
class _Load:
    """A parcel, and the receipts that it will earn."""

    span: Span
    parcel: Parcel
    unwritten: list[Page] = field(default_factory=list)
    fingerprints: bytearray = field(default_factory=bytearray)
    seconds: list[int] = field(default_factory=list)
    events: int = 0
    were_dead: set[str] = field(default_factory=set)

    @property
    def has_room(self) -> bool:
        return self.parcel.has_room and self.events < _EVENTS_IN_A_PARCEL


class _Awaited(NamedTuple):
    """What to add to a commit, once this task and all before it have ended."""

    task: Future[Any] | None
    add_to: Callable[[Commit, Any], None]


class Shipment:
    """Progress is only ever handed on after the events that it vouches for."""

    def __init__(
        self, queue: SinkQueue, dead_letters: DeadLetterFolder, assignment: Assignment
    ) -> None:
        self.is_sound = True
        """False once an event may have been lost on the way. Only receipts count from then on."""
        self._has_failed = False  # set by the sink's thread, before the loop hears of it
        self._queue = queue
        self._dead_letters = dead_letters
        self._waiting = assignment.waiting
        self._may_clear_former_ids = assignment.may_clear_former_ids
        self._open: list[_Load] = []
        self._awaited: deque[_Awaited] = deque()
        self._covered = Spans()
        self._bookmarks: dict[tuple[int, str], Spans] = {}

    def add(self, page: Page, *, has_receipts: bool = False) -> None:
        assert not page.is_outline
        for span, share in self._queue.sink.sort(page):
            load = self._load_for(span)
            load.unwritten.append(share)
            load.events += len(share)
            if self._waiting:
                load.were_dead |= self._dead_among(share)
            if not has_receipts:
                load.fingerprints += fingerprints.pack(share.ids)
                load.seconds += share.seconds

    def add_receipts(self, page: Page) -> None:
        """For events that the sink already holds."""
        receipts = (fingerprints.pack(page.ids), page.seconds)
        self._awaited.append(_Awaited(None, lambda commit, _: commit.receipts.append(receipts)))

    def revive(self, page: Page) -> None:
        """For events that the sink already holds, which may be on record as dead letters."""
        ids = self._dead_among(page)
        self._awaited.append(_Awaited(None, lambda commit, _: commit.revived.update(ids)))

    def _dead_among(self, page: Page) -> set[str]:
        former_ids = page.former_ids if self._may_clear_former_ids else ()
        return {sf_id for sf_id in (*page.ids, *former_ids) if sf_id in self._waiting}

    def _load_for(self, span: Span) -> _Load:
        for load in self._open:
            if load.span == span and load.has_room:
                return load
        if len(self._open) >= _OPEN_PARCELS:
            self.dispatch(keep_open=Spans())
        elif any(load.span == span for load in self._open):
            # Seal the full one first, or its progress would wait for its successor too.
            self.dispatch(keep_open=Spans([ALL_TIME]))
        self._open.append(_Load(span, self._queue.open_parcel()))
        return self._open[-1]

    def note_progress(self, covered: Spans, bookmarks: Bookmarks) -> None:
        """Call it after adding the events that it covers."""
        self._covered |= covered
        self._bookmarks |= bookmarks

    def dispatch(self, keep_open: Spans) -> None:
        """Hand the sink what is unwritten, and seal each parcel that expects no more events."""
        for load in list(self._open):
            seal = not (load.has_room and keep_open & [load.span])
            if seal or load.unwritten:
                pages, load.unwritten = load.unwritten, []
                write = partial(self._write, load.parcel, pages, seal=seal)
                task = self._queue.submit(write, sum(page.size for page in pages))
                self._awaited.append(_Awaited(task, partial(self._add_parcel, load)))
            if seal:
                self._open.remove(load)
        self._release_progress()

    def _write(self, parcel: Parcel, pages: list[Page], *, seal: bool) -> Sealed | None:
        """The sink's task. Once one has failed the later ones are skipped, so nothing is sealed
        that lacks an event."""
        try:
            if self._has_failed or not self._queue.is_up:
                raise CancelledError
            for page in pages:
                parcel.write(page)
            return parcel.seal() if seal else None
        except BaseException:
            self._has_failed = True
            parcel.abandon()
            raise

    def _release_progress(self) -> None:
        """The progress of a span waits for that span's open parcel."""
        still_open = Spans(load.span for load in self._open)
        covered, self._covered = self._covered - still_open, self._covered & still_open
        ready = [key for key in self._bookmarks if not still_open.holds(key[0])]
        bookmarks = {key: self._bookmarks.pop(key) for key in ready}
        if covered or bookmarks:
            self._awaited.append(_Awaited(None, partial(self._add_progress, covered, bookmarks)))

    def then(self, task: Callable[[], None], when_done: Callable[[], None]) -> None:
        """Give the sink another task, of which `collect` will tell."""
        self._awaited.append(_Awaited(self._queue.submit(task), lambda *_: when_done()))

    @property
    def has_news(self) -> bool:
        return bool(self._awaited) and (not self._awaited[0].task or self._awaited[0].task.done())

    def skip_unfinished(self) -> None:
        """When the run can wait no longer. What became durable behind such a task still counts."""
        ended = [each for each in self._awaited if not each.task or each.task.done()]
        if len(ended) < len(self._awaited):
            self.is_sound = False
            self._awaited = deque(ended)

    def collect(self, commit: Commit) -> list[Exception]:
        """Add what the sink has made durable, in order. Returns the errors that it met."""
        errors = []
        while self.has_news:
            task, add_to = self._awaited.popleft()
            try:
                add_to(commit, task and task.result())
            except Exception as error:
                self.is_sound = False
                errors.append(error)
        return errors

    def _add_parcel(self, load: _Load, commit: Commit, sealed: Sealed | None) -> None:
        if sealed is None:
            return
        for page, refusals in sealed.refused:
            self._dead_letters.write(self._queue.sink, page, refusals)
        refused = {i for page, refusals in sealed.refused for i in page.ids if i in refusals}
        commit.sent += load.events
        commit.refused |= refused
        commit.revived |= load.were_dead - refused
        commit.receipts.append((bytes(load.fingerprints), load.seconds))
        commit.renames += sealed.renames
        commit.files += sealed.files

    def _add_progress(self, covered: Spans, bookmarks: Bookmarks, commit: Commit, _: None) -> None:
        if self.is_sound:
            commit.covered |= covered
            commit.bookmarks |= bookmarks

    def abandon(self) -> None:
        """Drop the open parcels. What they left behind is removed when the sink is settled."""
        self.is_sound = False
        while self._open:
            self._queue.submit(self._open.pop().parcel.abandon)
