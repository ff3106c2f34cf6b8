"""One source's events on their way to one sink, in one run."""

import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial

from sfevents.engine.job import Job
from sfevents.engine.shipment import Shipment
from sfevents.engine.sink_queue import SinkQueue
from sfevents.errors import StateError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import Commit, Stream
from sfevents.records import fingerprints
from sfevents.records.fingerprints import FingerprintCounter
from sfevents.records.page import Page
from sfevents.records.positions import positions_by_day
from sfevents.report import DayCount
from sfevents.sources.base import Demand, Source, Step
from sfevents.spans import Span, Spans
from sfevents.times import to_datetime

# Early checkpoints keep a run that is always killed young moving; later ones keep parcels large.
_FIRST_CHECKPOINT, _LONGEST_CHECKPOINT = 10, 120


class Delivery:
    def __init__(
        self,
        job: Job,
        source: Source,
        queue: SinkQueue,
        ledger: Ledger,
        stream: Stream | None,
        demand: Demand,
    ) -> None:
        self.source = source
        self.queue = queue
        self.demand = demand
        self.since = 0
        self.due = demand.spans
        """What this run is to read."""
        self.unread = self.due
        self.unrecorded = self.due
        """What is not yet covered in the ledger. It lags behind `unread`."""
        self.held_by_others = Spans()
        self.hidden = Spans()
        """What is wanted, and cannot be read whole while the org hides rows."""
        self.never_read = Spans()
        """What no earlier run had covered."""
        self.failure: str | None = None
        self.cause: Exception | None = None
        self.read = self.delivered = self.dead_letters = 0
        self.days: dict[int, DayCount] = {}
        self._job = job
        self._ledger = ledger
        self._stream = stream
        self._shipment = Shipment(queue, job.dead_letters)
        self._receipts: dict[Span, FingerprintCounter] = {}
        self._lateness = 0
        self._is_in_mid_step = False
        self._checkpoint_gap = _FIRST_CHECKPOINT
        self._checkpoint_at = time.monotonic() + _FIRST_CHECKPOINT

    @property
    def is_up(self) -> bool:
        return self._shipment.is_sound and self.queue.is_up and not self._is_in_mid_step

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An interrupt can strike anywhere, and a step that it cuts short vouches for nothing."""
        if self._is_in_mid_step:
            self._shipment.abandon()
        self._is_in_mid_step = True
        try:
            yield
        except Exception as error:
            self._fail(error)
        self._is_in_mid_step = False

    def _fail(self, error: Exception) -> None:
        if isinstance(error, StateError):
            raise error
        if not (self.failure or isinstance(error, CancelledError)):
            self.failure, self.cause = self.queue.sink.explain(error), error
        self._shipment.abandon()

    def due_in(self, page: Page) -> Page:
        """One read serves every sink, so it can hold events that this one does not want."""
        page = page.within(self.due)
        self.read += len(page)
        return page

    def without_receipt(self, page: Page, scope: Span) -> Page:
        if not (page and self._stream):
            return page
        if scope not in self._receipts:  # it stays true, since no event comes twice in one run
            self._receipts[scope] = self._stream.receipts.within(scope)
        if not (receipts := self._receipts[scope]):
            return page
        marks = fingerprints.unpack(fingerprints.pack(page.ids))
        return page.take([at for at, mark in enumerate(marks) if mark not in receipts])

    def count(self, held: Page, missing: Page) -> None:
        lacking = positions_by_day(missing.seconds)
        for day, positions in positions_by_day(held.seconds).items():
            count = self.days.setdefault(day, DayCount(to_datetime(day).date()))
            count.held += len(positions)
            count.missing += len(lacking.get(day, ()))
            count.delivered = count.held - count.missing

    def send(self, page: Page, lateness: int) -> None:
        assert self._stream
        self._stream.confirm_claim()
        # An event that an earlier read did not show was at least that read's age late.
        unseen_at = self.demand.coverage.age_at_last_read(min(page.seconds))
        self._lateness = max(self._lateness, lateness, unseen_at)
        self._shipment.add(page)

    def advance(self, step: Step) -> None:
        """Note what the step has read to the end. Call it after sending the step's events."""
        covered = step.complete & self.unread
        self.unread -= covered
        self._shipment.note_progress(covered, step.bookmarks(self.due))
        self._shipment.dispatch(keep_open=self.unread)
        for scope in [scope for scope in self._receipts if step.complete & [scope]]:
            del self._receipts[scope]

    def checkpoint(self, *, final: bool = False) -> None:
        """Now and then, seal every parcel."""
        if self.is_up and (final or time.monotonic() >= self._checkpoint_at):
            self._checkpoint_gap = min(2 * self._checkpoint_gap, _LONGEST_CHECKPOINT)
            self._checkpoint_at = time.monotonic() + self._checkpoint_gap
            with self.guarded():
                self._shipment.dispatch(keep_open=Spans())

    def record(self) -> None:
        """Move the ledger as far as the sink is durable, and then have the sink publish."""
        if not self._shipment.has_news:
            return
        with self.guarded():
            while self._shipment.has_news:
                commit = self._new_commit()
                for error in self._shipment.collect(commit):
                    self._fail(error)
                if not commit.is_empty:
                    self._commit(commit)

    def _new_commit(self) -> Commit:
        horizon = self.source.horizon(self.demand.horizon)
        return Commit(
            self.demand.now, horizon, lateness=self._lateness, is_partial=self.source.is_partial
        )

    def _commit(self, commit: Commit) -> None:
        if self._job.command.delivers:
            assert self._stream
            with self._ledger.transaction():
                self._stream.commit(commit)
        self.unrecorded -= commit.covered
        self.delivered += commit.delivered
        self.dead_letters += commit.dead_letters
        if renames := commit.renames:
            renamed = partial(self._ledger.renamed, self.queue.sink.identity, renames)
            self._shipment.then(partial(self.queue.publish, renames), renamed)

    def take_back(self) -> None:
        """Give up the coverage that this run added, since the org turned out to hide events."""
        assert self._stream
        with self._ledger.transaction():
            self._stream.reopen(self.never_read & self.due)
        self.unrecorded |= self.never_read & self.due

    def abandon(self) -> None:
        self._shipment.skip_unfinished()
        self._shipment.abandon()
